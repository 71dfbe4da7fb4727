package mcnet

import (
	"cmp"

	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// FD is the kind of every MESSAGE of the file distribution service. Only a server
// and its clients exchange them.
const FD Kind = "FD"

// FDMessage is the decoded signalling body of an FD. Type says which field is set, if
// any. It is zero unless there is exactly one body, as in discovery, which has none.
type FDMessage struct {
	Type tlv.MessageType
	Key  tlv.Key

	Signalling   tlv.FDSignalling
	Notification tlv.FDNotification
	Network      tlv.FDNetworkNotification
	Termination  tlv.Termination
	Deferred     tlv.DeferredResponse
}

// Encoder is a message of package tlv.
type Encoder interface{ Encode() ([]byte, error) }

// NewFD returns a message of the file distribution service. Content may be nil.
func NewFD(info mcxml.Info, content Encoder) (*Message, error) {
	m := &Message{Kind: FD, Set: bodies.Set{Info: &info}}
	if content != nil {
		encoded, err := content.Encode()
		if err != nil {
			return nil, err
		}
		m.Signalling = [][]byte{encoded}
	}
	return m, m.Decode()
}

func (fd *FDMessage) decode(signalling [][]byte) (err error) {
	if len(signalling) != 1 {
		return nil
	}
	body := signalling[0]
	switch fd.Type = tlv.TypeOf(body); fd.Type {
	case tlv.TypeFDSignalling:
		fd.Signalling, err = tlv.DecodeFDSignalling(body)
	case tlv.TypeFDNotification:
		fd.Notification, err = tlv.DecodeFDNotification(body)
	case tlv.TypeFDNetworkNotification:
		fd.Network, err = tlv.DecodeFDNetworkNotification(body)
	case tlv.TypeFDHTTPTermination:
		fd.Termination, err = tlv.DecodeTermination(body)
	case tlv.TypeDeferredListRequest:
		_, err = tlv.DecodeDeferredRequest(body)
	case tlv.TypeDeferredListResponse:
		fd.Deferred, err = tlv.DecodeDeferredResponse(body)
	}
	fd.Key = cmp.Or(fd.Signalling.Key, fd.Notification.Key, fd.Network.Key, fd.Termination.Key)
	return err
}

func (fd *FDMessage) String() string {
	if fd.Type == 0 {
		return "FD discovery"
	}
	return fd.Type.String()
}
