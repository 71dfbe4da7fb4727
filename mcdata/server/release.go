package server

import (
	"errors"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// terminateShare is step 17 of 10.2.4.4.2, 13.2.5.3.4 and 13.2.6.3.4.
func (s *Server) terminateShare(tx *store.Tx, m *mcnet.Message) error {
	t, user := m.FD.Termination, m.Info.CallingUser
	id, err := fileIn(t.Payloads)
	sh, running := s.shares.Get(t.Key)
	_, recipient := s.downloads.Get(t.Key, user)
	authorised := recipient && s.policy.Load().users[user].MayRelease
	tdc3 := tx.Now().Add(s.policy.Load().options.Sessions.TDC3)
	released := tlv.Termination{Type: tlv.TerminationResponse, Release: tlv.Accepted}
	switch {
	case err != nil:
		return err
	case t.Key == tlv.Key{}:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoMessageID)
	case !running || sh.File != id:
		return mcnet.Refuse(mcnet.NotFound, mcdata.WarnNoTransmission)
	case t.Type == tlv.TerminationRequest && user == sh.Sender:
		return errors.Join(s.withdraw(tx, t.Key, sh, tlv.FileDeleted), s.tellOfRelease(tx, user, sh, released))
	case t.Type == tlv.AuthorisedTermination && authorised:
		return errors.Join(s.stopShare(tx, t.Key, sh), s.tellOfRelease(tx, user, sh, released))
	case t.Type == tlv.HTTPIntentToRelease && authorised:
		sh.Arbiter, sh.ReleaseAt, sh.ExtensionAsked = user, tdc3, false
		s.putShare(tx, t.Key, sh)
		return s.tellOfRelease(tx, sh.Sender, sh, tlv.Termination{Type: t.Type})
	case t.Type == tlv.HTTPExtensionRequest && user == sh.Sender && sh.Arbiter != "" && !sh.ExtensionAsked:
		sh.ReleaseAt, sh.ExtensionAsked = tdc3, true // the arbiter too has only TDC3 to answer in
		s.putShare(tx, t.Key, sh)
		return s.tellOfRelease(tx, sh.Arbiter, sh, tlv.Termination{Type: t.Type})
	case t.Type == tlv.HTTPExtensionResponse && user == sh.Arbiter && sh.ExtensionAsked && t.Extension == tlv.Accepted:
		sh.Arbiter, sh.ReleaseAt, sh.ExtensionAsked = "", 0, false
		s.putShare(tx, t.Key, sh)
		return s.tellOfRelease(tx, sh.Sender, sh, tlv.Termination{Type: t.Type, Extension: tlv.Accepted})
	case t.Type == tlv.HTTPExtensionResponse && user == sh.Arbiter && sh.ExtensionAsked:
		return errors.Join(s.tellOfRelease(tx, sh.Sender, sh, tlv.Termination{Type: t.Type, Extension: tlv.Rejected}), s.stopShare(tx, t.Key, sh))
	default:
		return mcnet.Because(mcnet.Forbidden, "this user may not send "+t.Type.String()+" now")
	}
}

// stopShare is 13.2.3.3.4.
func (s *Server) stopShare(tx *store.Tx, key tlv.Key, sh share) error {
	return errors.Join(s.withdraw(tx, key, sh, tlv.FileDeleted), s.tellOfRelease(tx, sh.Sender, sh, tlv.Termination{Type: tlv.TransmissionStopped}))
}

// tellOfRelease is 13.2.1.1.
func (s *Server) tellOfRelease(tx *store.Tx, user mcdata.ID, sh share, t tlv.Termination) error {
	if s.http == nil { // no longer, after a restart
		return nil
	}
	signalling := sh.signalling()
	t.Key, t.Application, t.Payloads = signalling.Key, signalling.Application, s.fileURL(sh.File)
	info := mcxml.Info{RequestURI: user, CallingUser: sh.Sender, CallingGroup: sh.Group, ControllerPSI: s.node.Settings().ControllingPSI}
	return s.tell(tx, s.bindings.of(user), info, t)
}
