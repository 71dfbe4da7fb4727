package server

import (
	"cmp"
	"errors"
	"io"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// transfer is a file on its way over the media plane (10.2.5). It goes into the
// media storage, and from there to each recipient at their own time and pace.
type transfer struct {
	*Server
	key           tlv.Key
	id            mediastore.ID
	size          int64
	wantCompleted bool
	stored        chan struct{}
}

// transfer is the policy of file distribution over the media plane.
func (s *Server) transfer(tx *store.Tx, c *setup) error {
	m, offer := c.request, c.offer.MSRP
	m.Kind = mcnet.FD
	switch err := m.Decode(); {
	case err != nil:
		return mcnet.Because(mcnet.BadRequest, err.Error())
	case m.FD.Type != tlv.TypeFDSignalling:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotOneFDMessage)
	case offer.File == nil || !offer.File.HasSize && offer.File.Size == 0 || offer.Direction != sdp.SendOnly:
		return mcnet.Because(mcnet.NotAcceptable, "the offer must be sendonly, with a file-selector that has a size")
	}
	if err := s.storage.CheckRoom(m.Info.CallingUser, offer.File.Size); err != nil {
		return mcnet.Busy(err.Error())
	}
	t := &transfer{s, m.FD.Key, mediastore.NewID(), offer.File.Size, m.FD.Signalling.WantCompleted, make(chan struct{})}
	m.FD.Signalling.File = cmp.Or(m.FD.Signalling.File, offer.File.String()) // for those who defer it
	signalling, err := s.newShare(tx, m, share{File: t.id, Streamed: true}, *offer.File, c.recipients)
	if err != nil {
		return err
	}
	encoded, err := signalling.Encode()
	c.Bodies.Signalling, c.ended = [][]byte{encoded}, t.ended
	c.Policy = communication.Policy{
		Inbound: communication.FileMedia(sdp.RecvOnly, offer.File), Outbound: communication.FileMedia(sdp.SendOnly, offer.File),
		Least: 1, Carry: t.carry, Refused: t.refused,
	}
	c.Outbound.MIKEY = offer.MIKEY
	return err
}

func (t *transfer) carry(b *communication.Bridge, m *communication.Member) {
	if m == b.Caller() {
		if err := m.ReceiveFile(t.size, func(content io.Reader) error { return t.keep(b, m.User, content) }); err != nil {
			b.Release("transmission failed")
		}
		<-m.Context().Done() // the sender releases its own leg
		return
	}
	t.note(m.User, tlv.DownloadAccepted)
	if err := t.send(m); err != nil {
		m.Remove("transmission failed")
		t.note(m.User, tlv.DownloadRejected)
	} else {
		t.note(m.User, tlv.DownloadCompleted)
	}
}

// keep stores the file. Only then is its last chunk answered.
func (t *transfer) keep(b *communication.Bridge, sender mcdata.ID, content io.Reader) error {
	if err := t.storage.Put(t.id, sender, io.TeeReader(content, counter{b}), t.size); err != nil {
		return err
	}
	defer close(t.stored)
	var gone error
	err := t.env.Store.Update(func(tx *store.Tx) error {
		if t.shared() {
			t.storage.Claim(tx, t.id)
		} else {
			t.storage.Remove(tx, t.id)
			gone = errors.New("the file has expired, or has no recipient left")
		}
		return nil
	})
	return cmp.Or(err, gone)
}

// shared reports whether the file's share still stands. It needs the store's lock.
func (t *transfer) shared() bool {
	sh, _ := t.shares.Get(t.key)
	return sh.File == t.id
}

// counter adds what is written to it to a communication's volume.
type counter struct{ *communication.Bridge }

func (c counter) Write(p []byte) (int, error) {
	c.Count(int64(len(p)))
	return len(p), nil
}

func (t *transfer) send(to *communication.Member) error {
	select {
	case <-t.stored:
	case <-to.Context().Done():
		return to.Context().Err()
	}
	file, err := t.storage.Read(t.id)
	if err != nil {
		return err
	}
	defer file.Close()
	return to.SendFile(to.Context(), file, t.size)
}

// refused keeps the file for a user who defers it, if there is a way to fetch it later.
func (t *transfer) refused(user mcdata.ID, why error) (stored bool) {
	if stored = t.http != nil && mcnet.Warns(why, mcdata.WarnDeferred); stored {
		t.note(user, tlv.DownloadDeferred)
	} else {
		t.note(user, tlv.DownloadRejected)
	}
	return stored
}

// note is 12.2.2.3: on the media plane it is the server that notifies.
func (t *transfer) note(user mcdata.ID, d tlv.FDDisposition) {
	t.env.Store.Record(func(tx *store.Tx) {
		if t.shared() {
			_ = t.noteDownload(tx, t.key, user, d, d != tlv.DownloadCompleted || t.wantCompleted) // a kept transaction meets no full queue
		}
	})
}

// ended withdraws a file that never arrived whole.
func (t *transfer) ended(tx *store.Tx) {
	sh, _ := t.shares.Get(t.key)
	if _, arrived := t.storage.Stat(t.id); !arrived && t.shared() {
		_ = t.withdraw(tx, t.key, sh, tlv.FileDeleted) // a kept transaction meets no full queue
	}
}
