package scheduler

import (
	"fmt"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

// transmission is a job and how far it has come. Its exported fields are stored.
type transmission[T any] struct {
	From         lmr.ID
	To           lmr.Address
	Frames       []frame
	Series       lmr.Ref `cbor:",omitempty"`
	Want         lmr.Reports
	IfRegistered bool        `cbor:",omitempty"`
	Link         string      `cbor:",omitempty"` // that has begun a split text
	Told         lmr.Reports `cbor:",omitempty"` // passed on to the gateway
	Resends      int         `cbor:",omitempty"`
	Tag          T

	tried   []string     // links that failed since the last rest
	absent  int          // how many of them said that the radio is not registered
	refusal string       // a failure report that came during an attempt
	resend  *store.Timer // while parked
	begun   time.Time    // the last attempt
	sentAt  time.Time    // of the last frame
}

// frame is one of the bodies that can go to a radio, and its progress.
type frame struct {
	Text   *lmr.Text   `cbor:",omitempty"`
	Status *lmr.Status `cbor:",omitempty"`
	Data   *lmr.Data   `cbor:",omitempty"`
	Native *lmr.Native `cbor:",omitempty"`
	Report *lmr.Report `cbor:",omitempty"`

	Ref     lmr.Ref
	Sent    bool        `cbor:",omitempty"`
	Held    bool        `cbor:",omitempty"` // the network has stored it and is still trying
	Bounced bool        `cbor:",omitempty"` // the network could not deliver it just now
	Got     lmr.Reports `cbor:",omitempty"`
}

func newFrame(body lmr.Body) (f frame) {
	switch b := body.(type) {
	case lmr.Text:
		f.Text = &b
	case lmr.Status:
		f.Status = &b
	case lmr.Data:
		f.Data = &b
	case lmr.Native:
		f.Native = &b
	case lmr.Report:
		f.Report = &b
	default:
		panic(fmt.Sprintf("a %T cannot be sent to a radio", body))
	}
	return f
}

func (f *frame) body() lmr.Body {
	switch {
	case f.Text != nil:
		return *f.Text
	case f.Status != nil:
		return *f.Status
	case f.Data != nil:
		return *f.Data
	case f.Native != nil:
		return *f.Native
	default:
		return *f.Report
	}
}

// next returns the index of the frame to send, or -1.
func (t *transmission[T]) next() int {
	return slices.IndexFunc(t.Frames, func(f frame) bool { return !f.Sent })
}

func (t *transmission[T]) message(i int) lmr.Message {
	m := lmr.Message{From: t.From, To: t.To, Ref: t.Frames[i].Ref, Want: t.Want, Body: t.Frames[i].body()}
	if len(t.Frames) > 1 {
		m.Part = lmr.Part{Series: uint16(t.Series), Number: uint8(i + 1), Total: uint8(len(t.Frames))}
	}
	return m
}

// reports returns those that have come for every frame.
func (t *transmission[T]) reports() lmr.Reports {
	all := lmr.ReportReceived | lmr.ReportRead
	for _, f := range t.Frames {
		all &= f.Got
	}
	return all
}

// complete reports whether there is nothing more to send or to wait for.
func (t *transmission[T]) complete() bool { return t.next() < 0 && t.reports()&t.Want == t.Want }

// unconfirmed reports whether a frame that was sent is worth sending again.
func (t *transmission[T]) unconfirmed(f frame) bool {
	return f.Got == 0 && (f.Bounced || t.Want&lmr.ReportReceived != 0 && !f.Held)
}
