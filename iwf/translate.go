package iwf

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/scheduler"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

type job = scheduler.Job[delivery]

var errOtherTechnology = mcnet.Because(mcnet.NotAcceptable, "the native message is for another radio technology")

// newJob returns a job without destination and bodies.
func (g *Gateway) newJob(m *mcnet.Message, n *network) job {
	return job{
		Network: n.name, From: g.directory.Load().numberOf(m.Info.CallingUser, n),
		Sender: string(m.Info.CallingUser), Message: m.SDS.Message, What: m.What(), Urgent: m.IsUrgent(),
	}
}

// translate turns an SDS into what a network can carry, with the reports that
// its radios can give. A message that comes from a peer counts against its
// sender's rate.
func (g *Gateway) translate(m *mcnet.Message, n *network, peer *mcnet.Peer) (job, error) {
	d, j := g.directory.Load(), g.newJob(m, n)
	if m.Sealed {
		return j, mcnet.Because(mcnet.NotAcceptable, "the payload is protected end to end, and the gateway has no key for it")
	}
	if peer != nil && !g.flood.allows(m.Info.CallingUser, d.MaxPerUser) {
		return j, errFlood
	}
	first, only := m.Data.Payloads[0], len(m.Data.Payloads) == 1
	var body lmr.Body
	var err error
	switch status, isStatus := d.statusToRadio(m.Info.CallingGroup, n, first); {
	case first.Type == tlv.LMRMessage && only:
		body, err = nativeMessage(first, n, g.codesOf(cmp.Or(peer, g.node.PeerFor(m.Info.CallingUser))))
	case !m.SDS.Application.IsZero():
		body, err = d.applicationData(m, n)
		j.Want = reportsFor(m.SDS.Want) & n.can.Reports
	case isStatus && only && n.can.Status && j.From != 0:
		body = lmr.Status{Value: status.LMR}
	default:
		j.Want = reportsFor(m.SDS.Want) & n.can.Reports
		j.Bodies, err = d.text(m, n, j.From == 0)
		return j, err
	}
	j.Bodies = []lmr.Body{body}
	return j, err
}

// text renders every payload for people. Where the source number cannot say who
// wrote it, the text does.
func (d *directory) text(m *mcnet.Message, n *network, prefix bool) ([]lmr.Body, error) {
	lines := make([]string, len(m.Data.Payloads))
	for i, p := range m.Data.Payloads {
		var err error
		if lines[i], err = d.readable(p, m.Info.CallingGroup, n); err != nil {
			return nil, err
		}
	}
	text := strings.Join(lines, "\n")
	if prefix {
		text = d.nameOf(m.Info.CallingUser) + ": " + text
	}
	bodies, err := split(text, n, false)
	if err != nil {
		return nil, mcnet.Because(mcnet.TooLarge, err.Error())
	}
	return bodies, nil
}

func split(text string, n *network, immediate bool) ([]lmr.Body, error) {
	parts, err := n.can.Text.Split(text)
	bodies := make([]lmr.Body, len(parts))
	for i, part := range parts {
		part.Immediate = immediate
		bodies[i] = part
	}
	return bodies, err
}

func (d *directory) readable(p tlv.Payload, group mcdata.ID, n *network) (text string, err error) {
	switch {
	case p.IsText():
		text, err = p.Text()
	case p.Type == tlv.Location:
		var at mcdata.Point
		at, err = p.Point()
		text = coordinates(positionAt(at))
	case p.Type == tlv.LocationAltitude:
		var metres int
		metres, err = p.Altitude()
		text = fmt.Sprintf("altitude %d m", metres)
	case p.Type == tlv.LocationTimestamp:
		var at time.Time
		at, err = p.Timestamp()
		text = at.UTC().Format("at 2006-01-02 15:04:05 UTC")
	case p.Type == tlv.EnhancedStatus:
		var id uint16
		id, err = p.Status()
		status, _ := d.statusToRadio(group, n, p)
		text = cmp.Or(status.Text, fmt.Sprint("Status ", id))
	default:
		return "", mcnet.Because(mcnet.UnsupportedMedia, fmt.Sprintf("a radio cannot show a %v payload", p.Type))
	}
	switch {
	case errors.Is(err, tlv.ErrCharset):
		return "", mcnet.Because(mcnet.UnsupportedMedia, err.Error())
	case err != nil:
		return "", mcnet.Because(mcnet.BadRequest, err.Error())
	}
	return text, nil
}

// coordinates gives a position to about ten metres, which is as good as a radio's fix.
func coordinates(p lmr.Position) string {
	side := func(degrees float64, positive, negative string) string {
		if degrees < 0 {
			positive = negative
		}
		return fmt.Sprintf("%.4f %s", math.Abs(degrees), positive)
	}
	return side(p.Latitude, "N", "S") + ", " + side(p.Longitude, "E", "W")
}

func positionAt(at mcdata.Point) (p lmr.Position) {
	p.Latitude, p.Longitude = at.Degrees()
	return p
}

func pointAt(p lmr.Position) mcdata.Point { return mcdata.PointAt(p.Latitude, p.Longitude) }

func notGraphic(r rune) bool { return !unicode.IsGraphic(r) }

// statusToRadio returns the row of a group's table for an ENHANCED STATUS payload.
func (d *directory) statusToRadio(group mcdata.ID, n *network, p tlv.Payload) (Status, bool) {
	if p.Type != tlv.EnhancedStatus {
		return Status{}, false
	}
	id, err := p.Status()
	return d.status(group, n, func(s Status) bool { return err == nil && s.MCData == id })
}

func (d *directory) status(group mcdata.ID, n *network, match func(Status) bool) (Status, bool) {
	if g := d.groups[group]; g != nil {
		for _, s := range g.Statuses {
			if n.is(s.Network) && match(s) {
				return s, true
			}
		}
	}
	return Status{}, false
}

// applicationData maps an application's message to its protocol (TS 29.582 4.7.2).
func (d *directory) applicationData(m *mcnet.Message, n *network) (lmr.Body, error) {
	wanted := m.SDS.Application
	i := slices.IndexFunc(d.Applications, func(a Application) bool {
		return n.is(a.Network) &&
			(a.ID.HasID && wanted.HasID && a.ID.ID == wanted.ID || a.ID.Extended != "" && a.ID.Extended == wanted.Extended)
	})
	if i < 0 || n.can.Data.Octets == 0 {
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnApplicationUnsupported)
	}
	data := lmr.Data{Protocol: d.Applications[i].Protocol, Octets: m.Data.Payloads[0].Data}
	switch {
	case m.SDS.Want != tlv.WantNothing && int(data.Protocol) < n.can.Data.FirstReported:
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnDispositionUnsupported)
	case len(m.Data.Payloads) > 1:
		return nil, mcnet.Because(mcnet.UnsupportedMedia, "an application's message to a radio has one payload")
	case len(data.Octets) > n.can.Data.Octets:
		return nil, tooLarge(n.can.Data.Octets)
	}
	return data, nil
}

// nativeMessage unwraps an LMR MESSAGE payload (TS 29.582 15.2.13).
func nativeMessage(p tlv.Payload, n *network, c codes) (lmr.Body, error) {
	label, pdu, err := p.LMRMessage()
	if err != nil {
		return nil, mcnet.Because(mcnet.BadRequest, err.Error())
	}
	if c.otherMessage(n, label) {
		return nil, errOtherTechnology
	}
	return native(pdu, n)
}

func native(pdu []byte, n *network) (lmr.Body, error) {
	switch {
	case len(pdu) == 0:
		return nil, mcnet.Because(mcnet.BadRequest, "the native message is empty")
	case n.can.Data.Native == 0:
		return nil, mcnet.Because(mcnet.NotAcceptable, "this radio network carries no native messages")
	case len(pdu) > n.can.Data.Native:
		return nil, tooLarge(n.can.Data.Native)
	}
	return lmr.Native{PDU: pdu}, nil
}

func tooLarge(limit int) error {
	return mcnet.Because(mcnet.TooLarge, fmt.Sprintf("at most %d octets can be carried", limit))
}

func reportsFor(want tlv.DispositionRequest) (reports lmr.Reports) {
	if want.Delivery() {
		reports |= lmr.ReportReceived
	}
	if want.Read() {
		reports |= lmr.ReportRead
	}
	return reports
}
