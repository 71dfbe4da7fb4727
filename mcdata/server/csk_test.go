package server_test

import (
	"slices"
	"strconv"
	"testing"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestOfferRepeatedAtOnceBindsOneSocket(t *testing.T) {
	s, office := keyedSite(t)
	req, _ := offering(t, office, anna, anna)
	statuses := make(chan int)
	for _, a := range []*agent{s.agent(sipnet.TCP), s.agent(sipnet.TCP)} {
		go func() {
			res, _ := a.Do(deadline(t), a.server, req) // a failure has no status
			statuses <- res.Status
		}()
	}
	if got := []int{<-statuses, <-statuses}; slices.Min(got) != 200 || slices.Max(got) != 606 {
		t.Errorf("got %v", got)
	}
}

func TestOfferThatEndedABindingMakesNone(t *testing.T) {
	s, office := keyedSite(t)
	req, _ := offering(t, office, anna, anna)
	leaving := req
	leaving.Headers = append(sipnet.Headers{{Name: "Expires", Value: "0"}}, req.Headers...)
	s.agent(sipnet.TCP).expect(leaving, 200, 0)
	s.agent(sipnet.TCP).expect(req, 606, 136)
}

func TestBindingUnderACSKEndsWithTheKeys(t *testing.T) {
	s, office := keyedSite(t)
	req, _ := offering(t, office, anna, anna)
	own := s.agent(sipnet.TCP)
	own.expect(req, 200, 0)
	s.reload(func(o *server.Options) { o.Keys, o.RequireCSK = nil, false })
	own.expect(message(anna, pf, oneToOne(t, cleo)), 404, 141)
}

// enclosing returns a core's REGISTER for anna, with service information of its own.
func enclosing(inner sipnet.Request) sipnet.Request {
	enclosed := "REGISTER sip:" + home + " SIP/2.0\r\nVia: SIP/2.0/TCP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <" + string(anna) + ">;tag=1\r\nTo: <" + string(anna) +
		">\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nContent-Type: " + inner.ContentType + "\r\nContent-Length: " + strconv.Itoa(len(inner.Body)) + "\r\n\r\n" + string(inner.Body)
	outer := register(anna, "", "Expires: 600")
	outer.From.URI = "sip:scscf@" + home
	outer.ContentType, outer.Body = bodies.Join([]bodies.Part{
		{Type: "application/3gpp-ims+xml", Content: []byte(`<ims-3gpp version="1"><service-info/></ims-3gpp>`)},
		{Type: bodies.TypeSIP, Content: []byte(enclosed)},
	})
	return outer
}

func TestPeerSpeaksOnlyForItsOwn(t *testing.T) {
	s := newSite(t, home)
	s.agent(sipnet.TCP).as(anna)
	peer := s.peer()
	for _, c := range []struct {
		user, group mcdata.ID
		status      int
	}{{ben, fire, 403}, {ben, "", 403}, {ben, rescue, 200}, {radio, "", 200}} {
		info := &mcxml.Info{RequestURI: anna, CallingUser: c.user, CallingGroup: c.group, Alert: mcxml.False}
		peer.expect(message(awayCF, pf, &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: info}}), c.status, 0)
	}
}

func TestClientWithoutKeysReportsNoDelivery(t *testing.T) {
	s, office := keyedSite(t)
	s.reload(func(o *server.Options) { o.RequireCSK = false })
	a, b := s.connect(anna, protectedBy(office, anna)), s.connect(ben, reporting)
	a.say(ben, "sealed")
	if got := a.gets("").Disposition; got != tlv.Undelivered {
		t.Errorf("got %v", got)
	}
	b.quiet()
}
