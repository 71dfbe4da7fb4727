package tlv

import (
	"errors"
	"fmt"

	"github.com/iwfd/iwfd/mcdata"
)

// DeferredRequest is a DEFERRED DATA REQUEST message (15.1.11).
type DeferredRequest struct {
	Unknown []byte // whole elements
}

// DecodeDeferredRequest decodes a DEFERRED DATA REQUEST message.
func DecodeDeferredRequest(message []byte) (DeferredRequest, error) {
	var r DeferredRequest
	_, optional, err := open(message, TypeDeferredListRequest, 0)
	if err == nil {
		err = eachKnown(optional, nil, &r.Unknown, nil)
	}
	return decoded(r, TypeDeferredListRequest, err)
}

// Encode returns the message's octets.
func (r DeferredRequest) Encode() ([]byte, error) {
	w := newWriter(TypeDeferredListRequest, 1)
	return w.finish(r.Unknown)
}

// DeferredResponse is a DEFERRED DATA RESPONSE message (15.1.12). It lists at
// most 255 files, and its count is that of Payloads or Signalling, whichever has more.
//
// Two readings are unconfirmed: that the lists pair up by position, and that having
// nothing deferred is said with a count of 0, which 15.2.12 does not provide for.
type DeferredResponse struct {
	Payloads   []Payload // the form of Release 16 and before
	Groups     []mcdata.ID
	Signalling []FDSignalling
	Unknown    []byte // whole elements
}

// DecodeDeferredResponse decodes a DEFERRED DATA RESPONSE message.
func DecodeDeferredResponse(message []byte) (DeferredResponse, error) {
	var r DeferredResponse
	count, optional, err := open(message, TypeDeferredListResponse, 1)
	if err == nil {
		err = eachElement(optional, r.readElement)
	}
	if err == nil && r.count() != int(count[0]) {
		err = fmt.Errorf("%d entries of %d announced", r.count(), count[0])
	}
	return decoded(r, TypeDeferredListResponse, err)
}

func (r *DeferredResponse) readElement(e element) error {
	if r.count() > maxPayloads || len(r.Groups) > maxPayloads {
		return errTooManyPayloads
	}
	switch e.iei {
	case ieiProtectedPayload:
		return ErrProtected
	case ieiPayload:
		return e.readPayload(&r.Payloads)
	case ieiGroup:
		var group mcdata.ID
		if group.UnmarshalText(e.value) != nil || group == "" {
			return errors.New("a group ID is no URI")
		}
		r.Groups = append(r.Groups, group)
	case ieiDeferred:
		f, err := DecodeFDSignalling(e.value)
		r.Signalling = append(r.Signalling, f)
		return err
	default:
		r.Unknown = append(r.Unknown, e.raw...)
	}
	return nil
}

func (r DeferredResponse) count() int { return max(len(r.Payloads), len(r.Signalling)) }

// Encode returns the message's octets.
func (r DeferredResponse) Encode() ([]byte, error) {
	w := newWriter(TypeDeferredListResponse, 256)
	if r.count() > maxPayloads {
		w.fail(errTooManyPayloads)
	}
	w.put(byte(r.count()))
	w.payloads(r.Payloads)
	for _, group := range r.Groups {
		if group == "" {
			w.fail(errors.New("a group ID is empty"))
		}
		w.long(ieiGroup, []byte(group))
	}
	for _, f := range r.Signalling {
		inner, err := f.Encode()
		w.fail(err)
		w.long(ieiDeferred, inner)
	}
	return w.finish(r.Unknown)
}
