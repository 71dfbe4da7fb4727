package iwf

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// A message is remembered for this long beyond its expiry.
const rememberFor = 24 * time.Hour

// handle gives a peer's request to the role that it is for (TS 29.582 6.3.1).
func (g *Gateway) handle(ctx context.Context, req *mcnet.Request) (sipnet.Response, error) {
	d, ok := g.directory.Load(), sipnet.Response{Status: mcnet.OK}
	// Some servers address the group or user itself, and some name the sender
	// only in the signalling body or in SIP.
	if req.Info.CallingUser == "" && req.Method == "MESSAGE" && req.Kind != mcnet.Disposition {
		req.Info.CallingUser = cmp.Or(req.SDS.Sender, req.Asserted)
	}
	if req.Target != d.ParticipatingPSI && req.Target != d.ControllingPSI {
		req.Info.RequestURI = cmp.Or(req.Info.RequestURI, req.Target)
	}

	switch req.Method {
	case "MESSAGE", "PUBLISH", "SUBSCRIBE":
		if req.Kind == mcnet.FD {
			return ok, mcnet.Because(mcnet.Forbidden, "file distribution is not supported")
		}
	case "NOTIFY":
		return ok, g.node.Commit(req, func(tx *store.Tx) error { return g.agent.Notified(tx, req) })
	case "INVITE":
		if !req.AnnouncesSDS() {
			return ok, mcnet.Because(mcnet.NotAcceptable, "radios take only standalone SDS, and no SDS session or file")
		}
	default:
		return ok, mcnet.MethodNotAllowed("OPTIONS, MESSAGE, PUBLISH, SUBSCRIBE, NOTIFY, INVITE, ACK, CANCEL, BYE")
	}
	if req.Target == d.ControllingPSI || d.Group(req.Target) != nil || req.Method == "SUBSCRIBE" && req.To.Tag != "" {
		if req.Method == "INVITE" {
			return g.invitedToControl(ctx, req)
		}
		if req.Kind == mcnet.SDS && req.PeerOf(req.Info.CallingUser) != nil && !g.flood.allows(req.Info.CallingUser, d.MaxPerUser) {
			return ok, errFlood
		}
		if err := g.unseal(ctx, req, mcnet.Controlling); err != nil {
			return ok, err
		}
		return g.controlling.Serve(req)
	}
	if req.Target != d.ParticipatingPSI {
		if _, isRadio := d.radio(req.Target); !isRadio {
			return ok, mcnet.Because(mcnet.NotFound, "the Request-URI is not one of this gateway's public service identities")
		}
	}
	if req.Method != "MESSAGE" && req.Method != "INVITE" {
		return ok, mcnet.Because(mcnet.Forbidden, "affiliation is served by the controlling function")
	}
	if req.Info.RequestURI == "" {
		req.Info.RequestURI = req.Recipient()
	}
	if group := req.Info.CallingGroup; req.PeerOf(group) == nil && (group.Domain() == d.Domain || g.node.PeerFor(group) != nil) {
		return ok, mcnet.Because(mcnet.Forbidden, "the group is not in this peer's domains")
	}
	if req.Method == "INVITE" {
		return g.invitedToTerminate(ctx, req)
	}
	if err := g.unseal(ctx, req, mcnet.Participating); err != nil {
		return ok, err
	}
	peer := req.Peer()
	return ok, g.node.Commit(req, func(tx *store.Tx) error {
		g.env.Journal.NoteIn(tx, req.Step(journal.Accepted, peer.Name, g.quote(req.Message)))
		return g.terminate(tx, req.Message, peer)
	})
}

// terminate is the terminating participating role (TS 29.582 9.2.2.3.2, 12.2.1.3,
// 17.1.2.1, 18.1.2, 18.1.3). The message comes from a peer's controlling
// function, or from our own if that is nil.
func (g *Gateway) terminate(tx *store.Tx, m *mcnet.Message, peer *mcnet.Peer) error {
	d := g.directory.Load()
	r, err := d.recipient(m.Info, m.Kind)
	if err != nil {
		return err
	}
	t := d.talkgroupOf(m.Info.CallingGroup, r.network)
	switch m.Kind {
	case mcnet.SDS:
		if t != nil {
			return g.groupCopy(tx, m, t, peer)
		}
		return g.toRadio(tx, m, r, peer)
	case mcnet.Disposition:
		return g.disposition(tx, m, r)
	case mcnet.SecurityData:
		return g.securityData(tx, m, r, peer)
	case mcnet.Alert:
		g.alertCopy(tx, m, r, t)
	case mcnet.Receipt:
		g.receipt(tx, m, r)
	}
	return nil
}

// recipient returns the radio that a message is for, if it takes that kind from the
// sender (TS 29.582 9.2.3.3.4 steps 3 to 5, 17.1.2.1).
func (d *directory) recipient(info *mcxml.Info, kind mcnet.Kind) (radio, error) {
	r, ok := d.radio(info.RequestURI)
	if !ok {
		return r, mcnet.Because(mcnet.NotFound, "no such radio")
	}
	oneToOne := kind == mcnet.SecurityData || kind == mcnet.SDS && info.CallingGroup == ""
	if allowed := r.settings.ReceiveFrom; oneToOne && len(allowed) > 0 && !slices.Contains(allowed, info.CallingUser) {
		return r, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnSenderNotAllowed)
	}
	return r, nil
}

// toRadio queues an SDS for one radio.
func (g *Gateway) toRadio(tx *store.Tx, m *mcnet.Message, r radio, peer *mcnet.Peer) error {
	guard := m.Digest(string(r.id), string(m.Info.CallingUser))
	if g.isRepeat(tx, guard, m, r.Network) {
		return nil
	}
	job, err := g.translate(m, r.network, peer)
	if err != nil {
		return err
	}
	job.To, job.Tag = lmr.Address{ID: r.Number}, deliveryOf(m, peer)
	job.Tag.Guard = guard
	if err := g.air.Add(tx, job); err != nil {
		return err
	}
	g.guard(tx, guard, m)
	if m.Info.CallingGroup == "" && m.SDS.Application.IsZero() {
		g.threads.Put(tx, r.unit, thread{m.Info.CallingUser, m.SDS.Key}, threadLasts)
	}
	if m.SDS.Want != tlv.WantNothing && job.Want == 0 {
		return g.notify(tx, job.Tag, tlv.Prevented)
	}
	return nil
}

// securityData hands key management to a radio untouched (TS 29.582 17.1.2.1).
func (g *Gateway) securityData(tx *store.Tx, m *mcnet.Message, r radio, peer *mcnet.Peer) error {
	codes := g.codesOf(cmp.Or(peer, g.node.PeerFor(m.Info.CallingUser)))
	if codes.otherNetwork(r.network, m.InterSD.Network) {
		return errOtherTechnology
	}
	job := g.newJob(m, r.network)
	body, err := native(m.InterSD.Data, r.network)
	if err != nil {
		return err
	}
	job.To, job.Bodies = lmr.Address{ID: r.Number}, []lmr.Body{body}
	return g.air.Add(tx, job)
}

// isRepeat reports whether a message was accepted before, and has not failed.
func (g *Gateway) isRepeat(tx *store.Tx, guard mcnet.Digest, m *mcnet.Message, via string) bool {
	_, repeat := g.seen.Get(guard)
	if repeat {
		g.env.Journal.NoteIn(tx, m.Step(journal.Repeated, via, ""))
	}
	return repeat
}

func (g *Gateway) guard(tx *store.Tx, guard mcnet.Digest, m *mcnet.Message) {
	g.seen.Put(tx, guard, m.SDS.Message, g.directory.Load().Limits.ExpireAfter+rememberFor)
}

// quote returns a message's first text for the journal, if that is switched on.
func (g *Gateway) quote(m *mcnet.Message) string {
	if !g.env.Journal.KeepsText() || len(m.Data.Payloads) == 0 {
		return ""
	}
	text, _ := m.Data.Payloads[0].Text() // other payloads have none
	return text
}
