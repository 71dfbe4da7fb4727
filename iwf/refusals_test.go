package iwf

import (
	"fmt"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestPayloadsThatNoRadioCanTakeAreRefused(t *testing.T) {
	r, to := start(t), radioID(2001)
	carrying := func(to mcdata.ID, payloads ...tlv.Payload) *mcnet.Message {
		return sds(anna, to, tlv.Signalling{}, payloads...)
	}
	one := tlv.NewBinary([]byte{1})
	for m, want := range map[*mcnet.Message]string{
		carrying(to, tlv.Payload{Type: tlv.CodedText, Data: []byte{0, 17, 'a'}}):   "415", // Shift JIS
		carrying(to, tlv.Payload{Type: tlv.Location, Data: []byte{1}}):             "400",
		carrying(to, tlv.Payload{Type: tlv.LMRMessage}):                            "400",
		carrying(to, tlv.NewLMRMessage(2, nil)):                                    "400",
		carrying(to, tlv.NewLMRMessage(2, make([]byte, 11))):                       "413",
		carrying(radioID(5001), tlv.NewLMRMessage(1, []byte{1})):                   "488",
		sds(anna, to, tlv.Signalling{Application: tlv.ApplicationID(7)}, one, one): "415",
	} {
		r.peer.send(participating, m, want)
	}
	r.expect()
}

func TestSecurityDataRefusals(t *testing.T) {
	r := start(t, func(o *Options) { o.Radios[0].ReceiveFrom = []mcdata.ID{anna} })
	keys := func(from mcdata.ID, data tlv.InterSD) *mcnet.Message {
		body, err := data.Encode()
		testenv.Must(t, err)
		info := &mcxml.Info{CallingUser: from, RequestURI: radioID(2001)}
		return &mcnet.Message{Kind: mcnet.SecurityData, Set: bodies.Set{Info: info, Interworking: body}}
	}
	r.peer.send(participating, keys(ben, tlv.InterSD{Data: []byte{1}}), "403 230")
	r.peer.send(participating, keys(anna, tlv.InterSD{HasNetwork: true, Network: 1, Data: []byte{1}}), "488")
	r.expect()
}

func TestControllingRoleRefusesWhatIsNotItsOwn(t *testing.T) {
	r := start(t, func(o *Options) { o.MaxPerUser = 1 })
	bare, untyped := toGroup(text(ben, rescue, "a", 0)), listing(text(dispatch, "", "a", 0), radioID(2001))
	bare.Payload, untyped.Info.RequestType = nil, ""
	r.peer.send(controller, bare, "403 199")
	r.peer.send(controller, untyped, "403")
	r.peer.send(controller, alertOf(anna, rescue, mcxml.Info{AlertReceived: mcxml.True}), "403")
	r.peer.send(controller, toGroup(text(anna, rescue, "a", 0)), "403 120")
	if res := r.peer.send(controller, toGroup(text(anna, rescue, "b", 0)), "500"); res.Headers.RetryAfter() == 0 {
		t.Error("a flooding user is given no Retry-After")
	}
	r.expect()
}

func TestAffiliationRequestRefusals(t *testing.T) {
	type request struct {
		sipnet.Request
		bodies.Set
	}
	presence := func(clients int) []byte {
		tuple := mcxml.Tuple{ID: string(anna)}
		for i := range clients {
			tuple.Affiliations = append(tuple.Affiliations, mcxml.Affiliation{Client: mcdata.ClientID(fmt.Sprint("urn:client:", i))})
		}
		return mcxml.Presence{Entity: rescue, Tuples: []mcxml.Tuple{tuple}}.Encode()
	}
	r := start(t)
	for name, change := range map[string]func(*request){
		"200: nothing wrong":            func(*request) {},
		"489: another event":            func(q *request) { q.Headers[0].Value = "conference" },
		"403: MCPTT":                    func(q *request) { q.Headers[1].Value = "urn:urn-7:3gpp-service.ims.icsi.mcptt" },
		"403: the participating role":   func(q *request) { q.URI = string(gatewayPSI.ParticipatingPSI) },
		"403 102: too many clients":     func(q *request) { q.Presence = presence(33) },
		"403 199: no presence document": func(q *request) { q.Presence = nil },
		"403 199: no calling user":      func(q *request) { q.Info.CallingUser = "" },
		"400: a broken document":        func(q *request) { q.Presence = q.Presence[:len(q.Presence)/2] },
		"481: no such subscription":     func(q *request) { q.Method, q.To.Tag = "SUBSCRIBE", "unknown" },
	} {
		q := request{
			sipnet.Request{Method: "PUBLISH", URI: string(gatewayPSI.ControllingPSI), Headers: sipnet.Headers{
				{Name: "Event", Value: "presence"}, {Name: "P-Asserted-Service", Value: string(mcdata.ServiceMCData)},
				affiliation.Expires(affiliation.Forever),
			}},
			bodies.Set{Info: &mcxml.Info{RequestURI: rescue, CallingUser: anna}, Presence: presence(1)},
		}
		change(&q)
		if got, _ := r.peer.request(q.Request, q.Set); !strings.HasPrefix(name, got+":") {
			t.Errorf("got %s, want %s", got, name)
		}
	}
}

func TestRadiosMessagesAreRefusedWithTheReason(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		anna := lmr.Address{ID: 7001}
		for _, c := range []struct {
			to      lmr.Address
			m       lmr.Message
			status  int
			warning mcdata.Warning
		}{
			{anna, lmr.Message{Body: lmr.Text{Text: "longer"}}, mcnet.Forbidden, mcdata.WarnTooLargeForSignalling},
			{anna, lmr.Message{Body: lmr.Text{Text: strings.Repeat("x", 1<<16)}}, mcnet.TooLarge, 0},
			{anna, lmr.Message{Body: lmr.Text{Text: "a"}, Part: lmr.Part{Number: 3, Total: 2}}, mcnet.BadRequest, 0},
			{toGateway, lmr.Message{Body: lmr.Text{Text: "b"}}, mcnet.NotFound, 0},
		} {
			err := r.radio(2001, c.to, c.m)
			if err == nil {
				t.Fatalf("what deserves %d was taken", c.status)
			}
			if got := mcnet.RefusalOf(err); got.Status != c.status || got.Warning != c.warning {
				t.Errorf("got %v, want %d with warning %d", got, c.status, c.warning)
			}
		}
	}, func(o *Options) { o.Peers[0].MaxPayload, o.Links[0].DefaultUser = 5, "" })
}
