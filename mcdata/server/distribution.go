package server

import (
	"cmp"
	"slices"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// The deferred list holds the oldest files that fit one DEFERRED DATA RESPONSE in one SIP request.
const (
	maxDeferred       = 255
	maxDeferredOctets = 40 << 10
)

// fileRequest takes a client's MESSAGE of the file distribution service (6.3.1.1).
func (s *Server) fileRequest(r *mcnet.Request, client binding) (sipnet.Response, error) {
	group := r.Info.CallingGroup
	vouch(r.Info, client)
	res := sipnet.Response{Status: mcnet.OK}
	err := s.node.Commit(r, func(tx *store.Tx) error {
		s.env.Journal.NoteIn(tx, r.Step(journal.Accepted, r.Via(), ""))
		switch kind := r.FD.Type; {
		case s.http == nil:
			return mcnet.Because(mcnet.NotAcceptable, "this server has no media storage function")
		case r.Info.RequestType == mcxml.DiscoveryRequest:
			return s.discover(tx, client, group)
		case kind == tlv.TypeDeferredListRequest:
			return s.listDeferred(tx, client)
		case kind == tlv.TypeFDSignalling:
			res.Status = mcnet.Accepted
			return s.distribute(tx, r.Message)
		case kind == tlv.TypeFDNotification:
			if r.Targets != nil {
				res.Status = mcnet.Accepted
			}
			return s.fileNotification(tx, r.Message)
		case kind == tlv.TypeFDHTTPTermination:
			if r.FD.Termination.Type == tlv.TerminationRequest {
				res.Status = mcnet.Accepted
			}
			return s.terminateShare(tx, r.Message)
		case r.Signalling == nil:
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMissingBodies)
		default:
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotOneFDMessage)
		}
	})
	return res, err
}

// discover is 10.2.1.3.3 and 10.2.1.3.4. Step 7 of the first would refuse every
// request without a group, for which step 4 provides; step 4 is followed.
func (s *Server) discover(tx *store.Tx, client binding, group mcdata.ID) error {
	if err := s.checkTransmit(fileOverHTTP, client.User); err != nil {
		return err
	}
	if group != "" {
		if err := s.admit(controlling.Transmission{Service: controlling.FileOverHTTP, Group: group, User: client.User}); err != nil {
			return err
		}
	}
	info := mcxml.Info{RequestType: mcxml.DiscoveryResponse, RequestURI: client.User, ControllerPSI: mcdata.ID(s.storageURL())}
	return s.tell(tx, []binding{client}, info, nil)
}

func (s *Server) storageURL() string { return s.http.URL(s.policy.Load().options.Files.Host) }

// fileURL is always ours, whatever host the sender named, for recipients take their tokens there.
func (s *Server) fileURL(file mediastore.ID) []tlv.Payload {
	return []tlv.Payload{tlv.NewFileURL(s.storageURL() + "/" + string(file))}
}

// fileIn is steps 6 and 7a of 10.2.4.4.2.
func fileIn(payloads []tlv.Payload) (mediastore.ID, error) {
	switch {
	case len(payloads) != 1:
		return "", mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotOneFileURL)
	case payloads[0].Type != tlv.FileURL:
		return "", mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotFileURL)
	}
	return mediastore.IDIn(string(payloads[0].Data)), nil
}

// distribute is 10.2.4.3.1, 10.2.4.4.2 and 10.2.4.3.2. A user may pass on only a
// file that they stored or were sent.
func (s *Server) distribute(tx *store.Tx, m *mcnet.Message) error {
	from := m.Info.CallingUser
	if m.Info.RequestType != mcxml.OneToOneFD && m.Info.RequestType != mcxml.GroupFD {
		return errNoControllingFunction
	}
	id, err := fileIn(m.FD.Signalling.Payloads)
	if err := cmp.Or(s.checkTransmit(fileOverHTTP, from), err); err != nil {
		return err
	}
	if earlier, ok := s.shares.Get(m.FD.Key); ok && earlier.Sender == from && earlier.File == id {
		s.env.Journal.NoteIn(tx, m.Step(journal.Repeated, name, ""))
		return nil
	}
	stored, exists := s.storage.Stat(id)
	if !exists || stored.Owner != from && !s.wasSent(id, from) {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoSuchFile)
	}
	file, err := tlv.ParseFile(m.FD.Signalling.File)
	if err != nil {
		return mcnet.Because(mcnet.BadRequest, err.Error())
	}
	file.Size = stored.Size // the metadata cannot make a large file a mandatory download
	recipients, err := s.recipients(fileOverHTTP, m, file.Size)
	if err != nil {
		return err
	}
	signalling, err := s.newShare(tx, m, share{File: id}, file, recipients)
	if err != nil {
		return err
	}
	s.storage.Claim(tx, id)
	signalling.Payloads = s.fileURL(id)
	group, _ := groupOf(m.Info)
	for _, r := range recipients {
		info := m.For(r.user, group).Info
		info.ControllerPSI = s.node.Settings().ControllingPSI
		if err := s.tell(tx, r.clients, *info, signalling); err != nil {
			return err
		}
	}
	return nil
}

// fileNotification is 12.2.2.1 and 12.2.3, for a file.
func (s *Server) fileNotification(tx *store.Tx, m *mcnet.Message) error {
	n := m.FD.Notification
	sh, _ := s.shares.Get(n.Key)
	switch {
	case n.Sender != "" && n.Sender != m.Info.CallingUser:
		return errForeignSender
	case n.Type == tlv.DownloadCompleted && m.Targets == nil: // step 6a
		return s.noteDownload(tx, n.Key, m.Info.CallingUser, n.Type, false)
	case len(m.Targets) != 1:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoCalledParty)
	case m.Targets[0] != sh.Sender:
		return errCannotCorrelate
	default:
		return s.noteDownload(tx, n.Key, m.Info.CallingUser, n.Type, true)
	}
}

// listDeferred is 11.3.3. Groups' files come first, so that the two lists pair up.
func (s *Server) listDeferred(tx *store.Tx, client binding) error {
	var deferred []share
	for key, sh := range s.shares.All() {
		_, stored := s.storage.Stat(sh.File)
		if d, _ := s.downloads.Get(key, client.User); d == tlv.DownloadDeferred && stored {
			deferred = append(deferred, sh)
		}
	}
	slices.SortFunc(deferred, func(a, b share) int { return cmp.Compare(a.Until, b.Until) })
	var list tlv.DeferredResponse
	var oneToOne []tlv.FDSignalling
	octets := 0
	for _, sh := range deferred[:min(len(deferred), maxDeferred)] {
		signalling := sh.signalling()
		signalling.Payloads = s.fileURL(sh.File)
		if octets += len(sh.Signalling) + len(signalling.Payloads[0].Data) + len(sh.Group); octets > maxDeferredOctets {
			break
		}
		if sh.Group == "" {
			oneToOne = append(oneToOne, signalling)
		} else {
			list.Groups, list.Signalling = append(list.Groups, sh.Group), append(list.Signalling, signalling)
		}
	}
	list.Signalling = append(list.Signalling, oneToOne...)
	return s.tell(tx, []binding{client}, mcxml.Info{RequestURI: client.User}, list)
}
