package mcnet

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// NotAcceptableAnywhere answers an I_MESSAGE that fails (TS 24.282 9.2.2.2.2).
const NotAcceptableAnywhere = 606

// ErrNotSealed refuses a clear payload where end-to-end protection is required.
var ErrNotSealed = Because(Forbidden, "the payload must be protected end to end")

// RefuseOffer returns the refusal of an I_MESSAGE.
func RefuseOffer(cause error) *Refusal {
	if errors.Is(cause, keywork.ErrBusy) {
		return Busy(keywork.ErrBusy.Error())
	}
	return &Refusal{Status: NotAcceptableAnywhere, Warning: mcdata.WarnOfferFailed, Cause: cause}
}

// Seal protects the payload of an SDS end to end. It may be slow. The lack of a
// key is [Temporary].
func (m *Message) Seal(ctx context.Context, end *endtoend.End, ring *keyring.Ring, p endtoend.Parties) error {
	sealed, offer, err := end.Seal(ctx, ring, p, m.Payload, m.IsUrgent())
	if errors.Is(err, protected.ErrTooLarge) {
		return fmt.Errorf("%w: %w", sipnet.ErrTooLarge, err)
	} else if err != nil {
		return fmt.Errorf("end-to-end protection: %w", err)
	}
	if m.Payload = sealed; offer != nil {
		m.Other = append(slices.Clip(m.Other), bodies.Part{Type: bodies.TypeMIKEY, Content: offer})
	}
	return nil
}

// Open takes in any PCK that an SDS offers, and fills in the Data of a sealed one.
// The bodies stay as they came, to be relayed. It may be slow. Its error is a [Refusal].
func (m *Message) Open(ctx context.Context, end *endtoend.End, ring *keyring.Ring, p endtoend.Parties) error {
	if offer := m.Find(bodies.TypeMIKEY); offer != nil && p.Group == "" {
		if err := end.Accept(ctx, ring, p, offer); err != nil {
			return RefuseOffer(err)
		}
	}
	if !m.Sealed {
		return nil
	}
	payload, err := end.Open(ring, p, m.SDS.Key, m.Payload)
	if err != nil {
		return Because(NotAcceptable, err.Error())
	}
	if m.Data, err = tlv.DecodeData(payload); err != nil {
		return Because(BadRequest, err.Error())
	}
	m.Sealed = false
	return nil
}

// StepAside takes a request that may need slow work out of the order of its
// connection, where it would hold up other users. It returns once the earlier requests
// between the same parties have been through [Node.Commit] or been answered.
func (n *Node) StepAside(r *Request, p endtoend.Parties) {
	done := make(chan struct{})
	var ahead chan struct{}
	r.InOrder(func() {
		n.aside.Lock()
		defer n.aside.Unlock()
		ahead, n.lastAside[p] = n.lastAside[p], done
	})
	r.onward = func() {
		n.aside.Lock()
		defer n.aside.Unlock()
		if close(done); n.lastAside[p] == done {
			delete(n.lastAside, p)
		}
	}
	if ahead != nil {
		<-ahead
	}
}

// moveOn lets the next request that has stepped aside go on. It may be repeated.
func (r *Request) moveOn() {
	if r.onward != nil {
		r.onward()
		r.onward = nil
	}
}
