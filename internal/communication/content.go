package communication

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

var errNotSDS = mcnet.Because(mcnet.BadRequest, "neither an SDS nor a disposition notification")

// Send sends the signalling and payload of an SDS or a disposition as one MSRP message.
func (l *Leg) Send(ctx context.Context, m *mcnet.Message) error {
	contentType, body, err := l.Party.Shield.Protect(bodies.Set{Signalling: m.Signalling, Payload: m.Payload, Other: m.Other}.Encode())
	if err != nil {
		return err
	}
	return l.stream.Send(ctx, msrp.Outgoing{ContentType: contentType, Body: bytes.NewReader(body), Size: int64(len(body))})
}

// Receive returns the next SDS or disposition, without Info, which the caller must
// answer. It refuses all else by itself, and fails only when the media has ended.
// Signalling and payload may come as one MSRP message each.
func (l *Leg) Receive() (_ *mcnet.Message, answer func(msrp.Status), _ error) {
	var half [][]byte
	for {
		in, err := l.stream.Receive(context.Background()) // the stream's end is the limit
		if err != nil {
			return nil, nil, err
		}
		m, err := l.decode(in, half)
		switch half = nil; {
		case err != nil:
			in.Answer(mcnet.RefusalOf(err).MSRPStatus())
		case m.Kind == "":
			half = m.Signalling
			in.Answer(msrp.OK)
		default:
			return m, in.Answer, nil
		}
	}
}

// decode returns a message with no Kind for signalling whose payload is yet to come.
func (l *Leg) decode(in *msrp.Message, half [][]byte) (*mcnet.Message, error) {
	body, err := io.ReadAll(in)
	if err != nil {
		return nil, err
	}
	contentType, body, err := l.Party.Shield.Unprotect(in.ContentType, body)
	if err != nil {
		return nil, err
	}
	set, err := bodies.Decode(contentType, body)
	if set.Signalling == nil {
		set.Signalling = half
	}
	if err != nil || len(set.Signalling) != 1 {
		return nil, errNotSDS
	}
	keys := slices.DeleteFunc(set.Other, func(p bodies.Part) bool { return p.Type != bodies.TypeMIKEY })
	m := &mcnet.Message{Set: bodies.Set{Signalling: set.Signalling, Payload: set.Payload, Other: keys}}
	switch kind := tlv.TypeOf(set.Signalling[0]); {
	case kind == tlv.TypeNotification && set.Payload == nil:
		m.Kind = mcnet.Disposition
	case kind != tlv.TypeSignalling:
		return nil, errNotSDS
	case set.Payload != nil:
		m.Kind = mcnet.SDS
	}
	if err := m.Decode(); err != nil {
		return nil, mcnet.Because(mcnet.BadRequest, err.Error())
	}
	return m, nil
}

// SendFile sends a file as one MSRP message. MSRP has no empty message, so for an
// empty file the size in the SDP says it all.
func (l *Leg) SendFile(ctx context.Context, content io.Reader, size int64) error {
	if size == 0 {
		return nil
	}
	defer context.AfterFunc(ctx, l.stream.Close)() // or a blocked connection would outlast ctx
	return l.stream.Send(ctx, msrp.Outgoing{ContentType: bodies.TypeFile, Body: content, Size: size})
}

// ReceiveFile gives keep a file, which fails to be read unless it has the size. The
// last chunk is answered once keep has returned.
func (l *Leg) ReceiveFile(size int64, keep func(io.Reader) error) error {
	if size == 0 {
		return keep(bytes.NewReader(nil))
	}
	in, err := l.stream.Receive(context.Background()) // the stream's end is the limit
	if err != nil {
		return err
	}
	if err := keep(&whole{in, size}); err != nil {
		in.Answer(msrp.Stop)
		return err
	}
	in.Answer(msrp.OK)
	return nil
}

// whole fails if its reader ends early. The session refuses what is too long.
type whole struct {
	io.Reader
	missing int64
}

func (w *whole) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if w.missing -= int64(n); errors.Is(err, io.EOF) && w.missing > 0 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
