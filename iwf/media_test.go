package iwf

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	succeeded = `SIP;cause=200;text="transmission succeeded"`
	failed    = `SIP;cause=480;text="transmission failed"`
)

func smallSignalling(o *Options) { o.Peers[0].MaxSignalling = 10 }

func has(t *testing.T, what, got string, want ...string) {
	t.Helper()
	for _, part := range want {
		if !strings.Contains(got, part) {
			t.Errorf("%s is %q, without %q", what, got, part)
		}
	}
}

func (r *rig) awaitNoSessions() {
	r.t.Helper()
	for deadline := time.Now().Add(patience); r.node.Media().Sessions.Len() > 0; time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatal("a session is left")
		}
	}
}

func TestMediaSDSReachesARadio(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{})
	m := text(anna, radioID(2001), "by MSRP", tlv.WantDelivery)
	c := p.transfer(mcnet.Participating, m)
	r.expect("2001: anna: by MSRP (reports 1)")
	r.reports(2001, "2001: anna: by MSRP (reports 1)", lmr.Received)
	r.expect("2001 > anna: DELIVERED")

	has(t, "Contact", c.res.Headers.Get("Contact"), "@127.0.0.1:", ";+g.3gpp.mcdata.sds", `icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds"`)
	has(t, "Require", c.res.Headers.Get("Require"), "timer")
	has(t, "Session-Expires", c.res.Headers.Get("Session-Expires"), "refresher=uas")
	has(t, "P-Asserted-Identity", c.res.Headers.Get("P-Asserted-Identity"), string(gatewayPSI.ParticipatingPSI))
	has(t, "the answer", string(c.res.Body), " TCP/MSRP *", "a=recvonly", "a=setup:passive", "a=max-size:262144", bodies.TypeInfo,
		"a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload")

	// A repeat is known on either plane.
	p.transfer(mcnet.Participating, m)
	p.send(mcnet.Participating, m, "200")
	r.expect()

	p.transfer(mcnet.Participating, text(anna, radioID(2001), "we connect", 0), func(c *call) { c.offer.Setup = sdp.Passive })
	p.transfer(mcnet.Participating, text(anna, radioID(2001), "in the URI", 0), func(c *call) { c.contact = "<sip:mc@127.0.0.1;isfocus>" })
	m = text(anna, radioID(2001), "two SENDs", 0)
	c = p.invite(mcnet.Participating, m, "200").sends(msrp.OK, contentOf(m)[0])
	r.expect("2001: anna: we connect", "2001: anna: in the URI")
	c.sends(msrp.OK, contentOf(m)[1]).sends(msrp.Forbidden, contentOf(text(anna, radioID(2001), "one too many", 0))...)
	r.expect("2001: anna: two SENDs")
	c.released(succeeded) // since the sender does not
	r.awaitNoSessions()
}

func TestMediaGroupSDS(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, smallSignalling)
	m := text(anna, "", "to the crews", 0)
	m.Info.RequestType = mcxml.GroupSDS
	p.transfer(mcnet.Participating, m.For(radioID(2001), fire))
	p.transfer(mcnet.Participating, m.For(radioID(2002), fire))
	r.expect("talkgroup 9001: anna: to the crews")

	p.join(anna, ben)
	c := p.transfer(mcnet.Controlling, toGroup(text(anna, rescue, "to the rescuers", 0)), func(c *call) { c.contact = "<sip:mc@127.0.0.1>" })
	has(t, "Contact", c.res.Headers.Get("Contact"), ";isfocus")
	r.expect("talkgroup 9002: anna: to the rescuers", "media anna > ben: to the rescuers")
	got := p.next().invite
	if !got.FromFocus() || got.Target != peerPSI.ParticipatingPSI || got.Asserted != gatewayPSI.ControllingPSI || got.Info.CallingGroup != rescue {
		t.Errorf("the copy's INVITE is to %s, with %v", got.Target, got.Headers)
	}
	has(t, "Referred-By", got.Headers.Get("Referred-By"), string(anna))

	p.transfer(mcnet.Controlling, listing(text(anna, "", "one to one", 0), radioID(2001)))
	r.says(2001, talkgroupAt(9001), lmr.Text{Text: "from a radio"})
	r.expect("2001: anna: one to one", "media 2001 > fire: from a radio")
	if info := p.next().invite.Info; info.RequestType != mcxml.GroupSDS || info.ClientID != mcdata.DeriveClientID(radioID(2001)) {
		t.Errorf("the radio's INVITE has %+v", info)
	}
}

func TestMediaInviteRefusals(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, func(o *Options) { o.Radios[1].ReceiveFrom = []mcdata.ID{ben} })
	toRadio := text(anna, radioID(2001), "no", 0)
	p.invite(mcnet.Participating, text(anna, radioID(9), "no", 0), "403 104", func(c *call) { c.contact = "<sip:isfocus@127.0.0.1>" })
	p.invite(mcnet.Participating, text(anna, radioID(9), "no", 0), "404")
	p.invite(mcnet.Participating, text(anna, radioID(5001), "no", 0), "403 230")
	p.invite(mcnet.Participating, toRadio.For(radioID(2001), rescue), "403")
	p.invite(mcnet.Participating, toRadio, "488", func(c *call) { c.offer.Direction = sdp.RecvOnly })
	for _, other := range []mcxml.RequestType{mcxml.OneToOneSDSSession, mcxml.GroupSDSSession, mcxml.OneToOneFD, mcxml.GroupFD} {
		m := text(anna, radioID(2001), "no", 0)
		m.Info.RequestType = other
		p.invite(mcnet.Participating, m, "488")
	}
	headers := append(mcnet.SDS.Headers(true), sipnet.Header{Name: "Contact", Value: "<sip:mc@127.0.0.1>;isfocus"})
	if got, _ := p.do("INVITE", gatewayPSI.ParticipatingPSI, headers, bodies.Set{Info: toRadio.Info}); got != "488" {
		t.Errorf("an INVITE without SDP was answered %s", got)
	}

	p.invite(mcnet.Controlling, listing(text("sip:eve@else.example.org", "", "no", 0), radioID(2001)), "403")
	p.invite(mcnet.Controlling, listing(text(anna, "", "no", 0), radioID(2001), radioID(2002)), "403 204")
	p.invite(mcnet.Controlling, listing(text(anna, "", "no", 0), radioID(9)), "404")
	p.invite(mcnet.Controlling, listing(text(anna, "", "no", 0), radioID(5001)), "403 230")
	p.invite(mcnet.Controlling, toGroup(text(anna, "sip:none@lmr.example.org", "no", 0)), "404 113")
	p.invite(mcnet.Controlling, toGroup(text(carl, rescue, "no", 0)), "403 116")
	p.invite(mcnet.Controlling, toGroup(text(anna, rescue, "no", 0)), "403 120")
	r.expect()
	r.awaitNoSessions()
}

func TestRadiosTakeOneToOneOnlyFromAllowedSenders(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, func(o *Options) { o.Radios[0].ReceiveFrom = []mcdata.ID{ben} })
	p.send(mcnet.Participating, text(anna, radioID(2001), "no", 0), "403 230")
	p.send(mcnet.Controlling, listing(text(anna, "", "no", 0), radioID(2001)), "403 230")
	p.send(mcnet.Participating, text(anna, "", "to all", 0).For(radioID(2001), fire), "200")
	p.send(mcnet.Participating, text(ben, radioID(2001), "yes", 0), "200")
	p.transfer(mcnet.Participating, text(ben, radioID(2001), "by MSRP", 0))
	for sender, want := range map[mcdata.ID]msrp.Status{anna: msrp.Forbidden, ben: msrp.OK} {
		m := sds("", radioID(2001), tlv.Signalling{Sender: sender}, tlv.NewText("named late"))
		p.invite(mcnet.Participating, m, "200").sends(want, contentOf(m)...).dialog.End()
	}
	r.expect("talkgroup 9001: anna: to all", "2001: Ben B: yes", "2001: Ben B: by MSRP", "2001: Ben B: named late")
}

func TestMediaContentRefusals(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, func(o *Options) { o.MaxOneToOne = 20 })
	m := text(anna, radioID(2001), "no", 0)
	signalling, payload := contentOf(m)[0], contentOf(m)[1]
	huge := bodies.Part{Type: bodies.TypePayload, Content: make([]byte, mcnet.MaxMediaSDS+1)}
	report := bodies.Part{Type: bodies.TypeSignalling, Content: answer(m, ben, "", tlv.Delivered).Signalling[0]}
	info := bodies.Part{Type: bodies.TypeInfo, Content: text(ben, radioID(2002), "", 0).Info.Encode()}
	for _, c := range []struct {
		want  msrp.Status
		cause string
		parts []bodies.Part
	}{
		{msrp.BadRequest, "400", []bodies.Part{signalling, {Type: bodies.TypePayload, Content: []byte{3, 1}}}},
		{msrp.BadRequest, "400", []bodies.Part{signalling, signalling}},
		{msrp.BadRequest, "400", []bodies.Part{report, payload}},
		{msrp.UnsupportedType, "415", []bodies.Part{info, signalling, payload}},
		{msrp.Stop, "413", contentOf(text(anna, radioID(2001), strings.Repeat("x", 60000), 0))},
		{msrp.Forbidden, "403", contentOf(sds(anna, radioID(2001), tlv.Signalling{Application: tlv.ApplicationID(99)}, tlv.NewText("no")))},
	} {
		dialog := p.invite(mcnet.Participating, m, "200").sends(c.want, c.parts...).dialog
		has(t, "Reason", reasonOf(dialog), "cause="+c.cause)
	}
	p.invite(mcnet.Participating, m, "200").sends(msrp.Stop, signalling, huge).dialog.End()
	p.invite(mcnet.Participating, m, "200").sends(msrp.OK, signalling).dialog.End()
	m = listing(text(anna, "", strings.Repeat("x", 21), 0), radioID(2001))
	p.invite(mcnet.Controlling, m, "200").sends(msrp.Stop, contentOf(m)...).released(`SIP;cause=403;text="` + mcdata.WarnOneToOneSDSTooLarge.String() + `"`)
	r.expect()
	r.awaitNoSessions()
}

func TestLastChunkWaitsForTheDisk(t *testing.T) {
	r, p := startMedia(t, guard{})
	m := text(anna, radioID(2001), "stored or not at all", 0)
	c := p.invite(mcnet.Participating, m, "200").sends(msrp.OK, contentOf(m)[0])
	r.expect()
	mend := testenv.BreakDisk(t, r.env.Store, r.path)
	c.sends(msrp.Timeout, contentOf(m)[1]).released(`SIP;cause=500;text="the store cannot be written"`)
	mend()
	r.expect()
	p.transfer(mcnet.Participating, m)
	r.expect("2001: anna: stored or not at all")
}

func TestPayloadOverTheSignallingLimitTakesTheMediaPlane(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, func(o *Options) { o.Peers[0].MaxSignalling, o.Peers[0].MaxPayload = tlvSize("0123456789"), 30 })
	r.says(2001, toGateway, lmr.Text{Text: "0123456789"})
	r.says(2001, toGateway, lmr.Text{Text: "0123456789A"})
	r.expect("2001 > dispatch: 0123456789", "media 2001 > dispatch: 0123456789A")
	got := p.next()
	invite := got.invite
	if !invite.AnnouncesSDS() || invite.FromFocus() || invite.Target != peerPSI.ControllingPSI || invite.Asserted != gatewayPSI.ParticipatingPSI ||
		!slices.Equal(invite.Targets, []mcdata.ID{dispatch}) || invite.Signalling != nil || invite.Payload != nil {
		t.Errorf("the INVITE is to %s, with %v\n%s", invite.Target, invite.Headers, invite.Body)
	}
	has(t, "Contact", invite.Headers.Get("Contact"), ";+g.3gpp.mcdata.sds", "+g.3gpp.icsi-ref=")
	has(t, "Supported", invite.Headers.Get("Supported"), "timer")
	has(t, "the offer", string(invite.Body), " TCP/MSRP *", "a=sendonly", "a=setup:actpass", "a=path:msrp://127.0.0.1:")
	has(t, "Reason", got.reason, succeeded)

	p.verdicts <- verdict{msrp: msrp.OK, answer: func(a *sdp.MSRP) { a.Setup = sdp.Active }}
	r.says(2001, toGateway, lmr.Text{Text: "the peer connects"})
	if err := r.radio(2001, toGateway, lmr.Message{Want: lmr.ReportReceived, Body: lmr.Text{Text: strings.Repeat("x", 31)}}); err == nil {
		t.Error("the media plane lifted the absolute limit")
	}
	r.expect("media 2001 > dispatch: the peer connects")
}

func tlvSize(text string) int { return tlv.Data{Payloads: []tlv.Payload{tlv.NewText(text)}}.Size() }

func TestSDSTooLargeForSIPIsRelayedWhole(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{})
	part := tlv.NewText(strings.Repeat("0123456789", 6000))
	m := listing(sds(anna, "", tlv.Signalling{}, part, part, part), ben)
	p.transfer(mcnet.Controlling, m)
	r.expect("media anna > ben: 0123456789012345678901234567")
	if got := p.next().sds; !bytes.Equal(got.Payload, m.Payload) || !bytes.Equal(got.Signalling[0], m.Signalling[0]) {
		t.Error("the content has changed")
	}
}

func TestMediaSDSIsRetriedAsAMessageIs(t *testing.T) {
	t.Parallel()
	for name, first := range map[string]verdict{"480": {sip: mcnet.Unavailable}, "MSRP 408": {msrp: msrp.Timeout}, "lost connection": {}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, p := startMedia(t, guard{}, smallSignalling)
			p.verdicts <- first
			r.says(2001, toGateway, lmr.Text{Text: "long enough for MSRP"})
			r.says(2001, toGateway, lmr.Text{Text: "short"})
			r.expect("media 2001 > dispatch: long enough for MSRP", "2001 > dispatch: short")
			if first.sip == 0 {
				if a, b := p.next(), p.next(); !bytes.Equal(a.wire, b.wire) || a.reason != failed || b.reason != succeeded {
					t.Errorf("the attempts ended with %s and %s, and sent\n%q\n%q", a.reason, b.reason, a.wire, b.wire)
				}
			}
		})
	}
}

func TestFinalMediaRefusalIsReportedToTheRadio(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{}, smallSignalling)
	for i, v := range []verdict{
		{sip: mcnet.NotAcceptable}, {msrp: msrp.Forbidden}, {msrp: msrp.Stop},
		{answer: func(a *sdp.MSRP) { a.MaxSize = 10 }}, {answer: func(a *sdp.MSRP) { a.Direction = sdp.Inactive }},
	} {
		p.verdicts <- v
		testenv.Must(t, r.radio(2001, toGateway, lmr.Message{Ref: lmr.Ref(i), Want: lmr.ReportReceived, Body: lmr.Text{Text: "never taken"}}))
		r.expect(fmt.Sprint("2001: failed ", i))
	}
	r.awaitNoSessions()
}

func TestMediaGoesOnlyToThePeersAddresses(t *testing.T) {
	t.Parallel()
	r, p := startMedia(t, guard{})
	other, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)})
	testenv.Must(t, err)
	defer other.Close()
	c := p.invite(mcnet.Participating, text(anna, radioID(2001), "no", 0), "200", func(c *call) {
		c.offer.Setup, c.offer.Path = sdp.Passive, []string{"msrp://" + other.Addr().String() + "/elsewhere;tcp"}
	})
	has(t, "Reason", reasonOf(c.dialog), "cause=480", msrp.ErrDenied.Error())
	testenv.Must(t, other.SetDeadline(time.Now().Add(20*time.Millisecond)))
	if conn, err := other.Accept(); err == nil {
		conn.Close()
		t.Error("the gateway connected to an address that is not the peer's")
	}
	r.expect()
}

func TestMediaIsProtectedAsSignallingIs(t *testing.T) {
	t.Parallel()
	office := keytest.New(t)
	ring, roots := office.Ring(office.SPK("county"), office.Users(dispatch, radioID(2001))), office.Authorities()
	own := &tls.Config{
		Certificates: []tls.Certificate{*office.Pair("127.0.0.1").Certificate()}, MinVersion: tls.VersionTLS12,
		RootCAs: roots.Pool(), ClientCAs: roots.Pool(), ClientAuth: tls.RequireAndVerifyClientCert,
	}
	shield := &mcnet.Shield{
		Keys: ring.SPKs("county"), SendAs: string(peerPSI.ControllingPSI), ReceiveFrom: []string{string(gatewayPSI.ParticipatingPSI)},
		Apply: mcnet.Everything, Require: mcnet.Everything,
	}
	r, p := startMedia(t, guard{own, shield}, smallSignalling, func(o *Options) {
		o.Security = mcnet.Security{Certificate: office.Pair("127.0.0.1"), Keys: ring}
		o.Peers[0].PeerSecurity = mcnet.PeerSecurity{TLS: &mcnet.Trust{Authorities: roots}, Protect: mcnet.Everything, EndToEnd: true}
	})
	end := endtoend.InMemory()

	r.says(2001, toGateway, lmr.Text{Text: "a secret from a radio"})
	r.expect("media 2001 > dispatch:")
	got := p.next()
	if !got.offer.Secure || bytes.Contains(got.wire, []byte("secret")) || bytes.Contains(got.wire, got.sds.SDS.Message[:]) {
		t.Errorf("%+v carried %q", got.offer, got.wire)
	}
	got.sds.Other = []bodies.Part{{Type: bodies.TypeMIKEY, Content: got.offer.MIKEY}}
	testenv.Must(t, got.sds.Open(p.ctx, end, ring, endtoend.Parties{From: radioID(2001), To: dispatch}))
	has(t, "the SDS", describe(got.sds), "a secret from a radio")

	sealer := endtoend.InMemory() // so that its first message offers a key
	sealed := func(said string) *mcnet.Message {
		m := text(dispatch, radioID(2001), said, 0)
		testenv.Must(t, m.Seal(p.ctx, sealer, ring, endtoend.Parties{From: dispatch, To: radioID(2001)}))
		return m
	}
	p.transfer(mcnet.Participating, sealed("a secret"))
	p.transfer(mcnet.Participating, sealed("another"), func(c *call) { c.offer.Setup = sdp.Passive })
	r.expect("2001: dispatch: a secret", "2001: dispatch: another")

	m := text(dispatch, radioID(2001), "not sealed", 0)
	p.invite(mcnet.Participating, m, "200").sends(msrp.Forbidden, contentOf(m)...)
	sealer = endtoend.InMemory()
	m = sealed("under a spoilt key")
	p.invite(mcnet.Participating, m, "200", func(c *call) { c.offer.MIKEY[len(c.offer.MIKEY)-2] ^= 1 }).
		sends(msrp.Forbidden, contentOf(m)...).released(`SIP;cause=606;text="` + mcdata.WarnOfferFailed.String() + `"`)
	m = sealed("no")
	p.invite(mcnet.Participating, m, "488", func(c *call) { c.offer.Secure = false })
	c := p.invite(mcnet.Participating, m, "200")
	c.shield = nil
	c.sends(msrp.Forbidden, contentOf(m)...)
	for _, certificates := range [][]tls.Certificate{nil, {*office.Pair("other.example.org").Certificate()}} {
		c = p.invite(mcnet.Participating, m, "200", func(c *call) {
			c.tls = own.Clone()
			c.tls.Certificates = certificates
		})
		if err := c.try(contentOf(m)...); !errors.Is(err, msrp.Forbidden) {
			t.Errorf("media without the peer's certificate was answered %v", err)
		}
		c.dialog.End()
	}
	r.expect()

	p.verdicts <- verdict{answer: func(a *sdp.MSRP) {
		a.Secure, a.Path = false, []string{strings.Replace(a.Path[0], "msrps:", "msrp:", 1)}
	}}
	testenv.Must(t, r.radio(2001, toGateway, lmr.Message{Ref: 3, Want: lmr.ReportReceived, Body: lmr.Text{Text: "never in the clear"}}))
	r.expect("2001: failed 3")
	if got := p.next(); got.wire != nil || got.reason != failed {
		t.Errorf("an answer without TLS got %q, and %s", got.wire, got.reason)
	}
}
