package server

import (
	"cmp"
	"errors"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// So many files may be available at once, so many from one sender, and each may
	// have so many octets of signalling.
	maxShares       = 10_000
	maxUserShares   = 1_000
	maxFDSignalling = 8 << 10
)

// share is one distribution of a file, for as long as its timer TDC2 runs.
type share struct {
	Sender mcdata.ID
	Group  mcdata.ID `cbor:",omitempty"`
	File   mediastore.ID
	// Signalling is the FD SIGNALLING PAYLOAD, without its payload.
	Signalling []byte
	Until      store.Time
	// Streamed says that it came over the media plane, and is kept only until all have had it.
	Streamed bool `cbor:",omitempty"`

	// Arbiter has announced its release, which is due at ReleaseAt (timer TDC3).
	Arbiter        mcdata.ID  `cbor:",omitempty"`
	ReleaseAt      store.Time `cbor:",omitempty"`
	ExtensionAsked bool       `cbor:",omitempty"`
}

func (sh share) due() store.Time { return min(sh.Until, cmp.Or(sh.ReleaseAt, sh.Until)) }

func (sh share) signalling() tlv.FDSignalling {
	signalling, _ := tlv.DecodeFDSignalling(sh.Signalling) // we encoded it
	return signalling
}

// files is the state of file distribution.
type files struct {
	storage *mediastore.Storage
	http    *mediastore.Server // nil without a listener
	shares  store.Table[tlv.Key, share]
	// downloads holds the disposition that stands for each recipient, zero before the first.
	downloads *store.Grouped[tlv.Key, mcdata.ID, tlv.FDDisposition]
	tdc2      timers[tlv.Key]
}

// newShare is steps 8, 9, 13 and 14 of 10.2.4.4.2, with 11.2. It returns the
// signalling for the recipients, which has no payload yet.
func (s *Server) newShare(tx *store.Tx, m *mcnet.Message, sh share, file tlv.File, to []recipient) (_ tlv.FDSignalling, err error) {
	p, signalling := s.policy.Load(), m.FD.Signalling
	sh.Sender = m.Info.CallingUser
	sh.Group, _ = groupOf(m.Info)
	if signalling.Sender != "" && signalling.Sender != sh.Sender {
		return signalling, errForeignSender
	}
	automatic := p.options.Files.MaxAutoReceive
	if g := p.groups[sh.Group]; g != nil {
		automatic = g.MaxAutoReceive
	}
	signalling.Sender, signalling.Payloads = sh.Sender, nil
	signalling.Mandatory = signalling.Mandatory || automatic > 0 && file.Size <= automatic
	sh.Signalling, err = signalling.Encode()
	switch _, taken := s.shares.Get(signalling.Key); {
	case err != nil || len(sh.Signalling) > maxFDSignalling:
		return signalling, mcnet.Because(mcnet.TooLarge, "the FD SIGNALLING PAYLOAD is too large")
	case taken:
		return signalling, mcnet.Because(mcnet.Forbidden, "another file has this Conversation ID and Message ID")
	case s.shares.Len() >= maxShares || s.sharesFrom(sh.Sender) >= maxUserShares:
		return signalling, mcnet.Busy("too many files are being distributed")
	}
	available := p.options.Files.Availability
	if !file.AvailableUntil.IsZero() {
		available = time.Until(file.AvailableUntil)
	}
	sh.Until = tx.Now().Add(min(available, p.options.Files.MaxAvailability))
	s.putShare(tx, signalling.Key, sh)
	for _, r := range to {
		s.downloads.Put(tx, signalling.Key, r.user, 0)
	}
	return signalling, nil
}

func (s *Server) sharesFrom(sender mcdata.ID) (n int) {
	for _, sh := range s.shares.All() {
		if sh.Sender == sender {
			n++
		}
	}
	return n
}

func (s *Server) putShare(tx *store.Tx, key tlv.Key, sh share) {
	s.shares.Put(tx, key, sh)
	tx.Then(func() { s.tdc2.set(key, sh.due()) })
}

// resumeShares starts the timers, and ends the transfers that a crash has cut off.
func (s *Server) resumeShares(tx *store.Tx) { // a kept transaction meets no full queue
	for key, sh := range s.shares.All() {
		if _, stored := s.storage.Stat(sh.File); !stored {
			_ = s.withdraw(tx, key, sh, tlv.FileDeleted)
			continue
		}
		s.tdc2.set(key, sh.due())
		s.failTransfers(tx, key, sh)
	}
}

// failTransfers reports those that are still under way on the media plane as rejected.
func (s *Server) failTransfers(tx *store.Tx, key tlv.Key, sh share) {
	for user, d := range s.downloads.In(key) {
		if sh.Streamed && (d == 0 || d == tlv.DownloadAccepted) {
			_ = s.noteDownload(tx, key, user, tlv.DownloadRejected, true) // a kept transaction meets no full queue
		}
	}
}

// noteDownload is steps 6 to 17 of 12.2.3. The sender is told if tell is set.
func (s *Server) noteDownload(tx *store.Tx, key tlv.Key, user mcdata.ID, disposition tlv.FDDisposition, tell bool) error {
	sh, _ := s.shares.Get(key)
	last, known := s.downloads.Get(key, user)
	if !known {
		return errCannotCorrelate
	}
	switch {
	case last == tlv.DownloadCompleted: // whatever another of the user's clients does
	case last == tlv.DownloadDeferred && disposition == tlv.DownloadAccepted: // the download may yet fail (12.2.2.1 step 6a)
	default:
		s.downloads.Put(tx, key, user, disposition)
	}
	wanted := false
	for _, d := range s.downloads.In(key) {
		wanted = wanted || d != tlv.DownloadRejected && (d != tlv.DownloadCompleted || !sh.Streamed)
	}
	if !wanted {
		s.endShare(tx, key, sh)
	}
	if !tell {
		return nil
	}
	info := mcxml.Info{RequestURI: sh.Sender, CallingUser: user, CallingGroup: sh.Group}
	return s.tell(tx, s.bindings.of(sh.Sender), info, tlv.FDNotification{Type: disposition, Time: time.Now(), Key: key, Application: sh.signalling().Application})
}

// shareDue is the expiry of timer TDC2 (12.4.2.2) or TDC3 (13.2.4.5.4.1).
func (s *Server) shareDue(tx *store.Tx, key tlv.Key) {
	switch sh, running := s.shares.Get(key); { // a kept transaction meets no full queue
	case running && sh.due() == sh.Until:
		s.failTransfers(tx, key, sh)
		_ = s.withdraw(tx, key, sh, tlv.FileExpired)
	case running:
		_ = s.stopShare(tx, key, sh)
	}
}

// withdraw ends a share, and tells those who may yet try to download it (12.4.2.1).
func (s *Server) withdraw(tx *store.Tx, key tlv.Key, sh share, why tlv.Unavailability) (err error) {
	notification := tlv.FDNetworkNotification{Type: why, Time: time.Now(), Key: key, Application: sh.signalling().Application}
	for user, d := range s.downloads.In(key) {
		if d == tlv.DownloadDeferred || !sh.Streamed && d != tlv.DownloadCompleted && d != tlv.DownloadRejected {
			info := mcxml.Info{RequestType: mcxml.Notify, RequestURI: user, CallingUser: sh.Sender, CallingGroup: sh.Group}
			err = errors.Join(err, s.tell(tx, s.bindings.of(user), info, notification))
		}
	}
	s.env.Journal.NoteIn(tx, journal.Step{
		Message: key.Message, Event: journal.Reported, What: "file", From: string(sh.Sender), To: string(sh.Group), Via: name, Detail: why.String(),
	})
	s.endShare(tx, key, sh)
	return err
}

// endShare deletes the file too, unless another share has it.
func (s *Server) endShare(tx *store.Tx, key tlv.Key, sh share) {
	s.shares.Delete(tx, key)
	for user := range s.downloads.In(key) {
		s.downloads.Delete(tx, key, user)
	}
	tx.Then(func() { s.tdc2.stop(key) })
	for _, other := range s.shares.All() {
		if other.File == sh.File {
			return
		}
	}
	s.storage.Remove(tx, sh.File)
}

// wasSent reports whether a file is available to a user as a recipient.
func (s *Server) wasSent(file mediastore.ID, user mcdata.ID) bool {
	for key, sh := range s.shares.All() {
		if sh.File == file {
			if _, sent := s.downloads.Get(key, user); sent || sh.Sender == user {
				return true
			}
		}
	}
	return false
}

// tell queues a message of the file distribution service for clients of one user.
func (s *Server) tell(tx *store.Tx, clients []binding, info mcxml.Info, content mcnet.Encoder) error {
	m, err := mcnet.NewFD(info, content)
	for _, b := range oncePerIdentity(clients) {
		if err == nil {
			err = s.node.SendToClient(tx, m, b.Client, b.Public)
		}
	}
	return err
}
