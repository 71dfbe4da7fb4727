package testbed

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// The domains of the two systems, and the identities of their participating and controlling functions.
const (
	GatewayDomain           = "lmr.example.org"
	GatewayPF     mcdata.ID = "sip:iwf-pf@" + GatewayDomain
	GatewayCF     mcdata.ID = "sip:iwf-cf@" + GatewayDomain
	PeerDomain              = "mc.example.org"
	PeerPF        mcdata.ID = "sip:pf@" + PeerDomain
	PeerCF        mcdata.ID = "sip:cf@" + PeerDomain
)

// Radio returns a radio's identity.
func Radio(number lmr.ID) mcdata.ID {
	return mcdata.ID(fmt.Sprintf("sip:%d@%s", number, GatewayDomain))
}

// AtPeer returns the identity of one of the peer's users or groups.
func AtPeer(kind string, n int) mcdata.ID {
	return mcdata.ID(fmt.Sprintf("sip:%s%d@%s", kind, n, PeerDomain))
}

// Text returns a new one-to-one text, as a controlling function sends it. The text must fit a payload.
func Text(from, to mcdata.ID, text string, want tlv.DispositionRequest) *mcnet.Message {
	m, err := mcnet.NewSDS(
		mcxml.Info{RequestType: mcxml.OneToOneSDS, RequestURI: to, CallingUser: from, ClientID: mcdata.DeriveClientID(from)},
		tlv.Signalling{Time: time.Now(), Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}, Want: want},
		tlv.NewText(text))
	if err != nil {
		panic(err)
	}
	return m
}

// GroupText returns a new text, as it is sent to a group's controlling function.
func GroupText(from, group mcdata.ID, text string) *mcnet.Message {
	m := Text(from, group, text, tlv.WantNothing)
	m.Info.RequestType = mcxml.GroupSDS
	return m
}

// Alert returns one radio's copy of a user's emergency alert.
func Alert(from, group, to mcdata.ID) *mcnet.Message {
	return &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &mcxml.Info{
		RequestURI: to, CallingUser: from, CallingGroup: group, Alert: mcxml.True, ClientID: mcdata.DeriveClientID(from),
	}}}
}

// Request returns the SIP MESSAGE that carries m to one of the gateway's functions.
func Request(m *mcnet.Message, psi mcdata.ID) sipnet.Request {
	req := sipnet.Request{Method: "MESSAGE", URI: string(psi), From: sipnet.Party{URI: string(PeerCF)}}
	req.Headers = append(m.Kind.Headers(true), mcnet.Asserting(req))
	req.ContentType, req.Body = m.Encode()
	return req
}

// Affiliation returns the PUBLISH or SUBSCRIBE of a user, for a group that the gateway controls.
func Affiliation(method string, group, user mcdata.ID) sipnet.Request {
	req := sipnet.Request{Method: method, URI: string(GatewayCF), From: sipnet.Party{URI: string(PeerPF)}, Headers: presenceHeaders()}
	set := bodies.Set{Info: &mcxml.Info{RequestURI: group, CallingUser: user}}
	if method == "PUBLISH" {
		set.Presence = presence(group, user, true)
	}
	req.ContentType, req.Body = set.Encode()
	return req
}
