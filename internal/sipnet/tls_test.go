package sipnet

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

func withTLS(s TLSSettings) Options {
	return Options{Listen: []Address{loopback(TCP), loopback(UDP), loopback(TLS)}, TLS: func() TLSSettings { return s }}
}

func TestMutualTLS(t *testing.T) {
	ca := testenv.NewAuthority(t)
	far := start(t, withTLS(TLSSettings{Certificate: ca.Issue("far.test"), ClientRoots: ca.Roots, Mutual: true}), nil)
	near := start(t, withTLS(TLSSettings{Certificate: ca.Issue("near.test")}), nil)
	req := text(2000)
	req.URI = "sips:b@example.org"
	res, err := near.DoExpecting(t.Context(), far.address(TLS), Expect{ServerName: "far.test", Roots: ca.Roots}, req)
	check(t, err)
	same(t, res.Status, 200)
	in := take(t, far.handled)
	same(t, in.Source.Transport, TLS)
	same(t, []string{in.Chain[0].Subject.CommonName, in.Chain[1].Subject.CommonName}, []string{"near.test", "test root"})
	via, _ := ParseParams(in.Headers.Get("Via"))
	same(t, via, "SIP/2.0/TLS "+near.address(TLS).hostPort())
	same(t, near.Contact(far.address(TLS)), "sip:"+near.address(TLS).hostPort()+";transport=tls")
	same(t, start(t, Options{}, nil).Contact(far.address(TLS)), "sip:127.0.0.1;transport=tls")

	far.deliver(in.Source, text(1)) // back over the same connection
	same(t, take(t, near.handled).Chain[0].Subject.CommonName, "far.test")

	// Neither the open connection nor clear text serves another expectation.
	for _, expect := range []Expect{{}, {ServerName: "other.test", Roots: ca.Roots}, {ServerName: "far.test", Roots: testenv.NewAuthority(t).Roots}} {
		if _, err := near.DoExpecting(t.Context(), far.address(TLS), expect, text(1)); err == nil || !strings.Contains(err.Error(), "certificate") {
			t.Errorf("%q: got error %v", expect.ServerName, err)
		}
	}
	_, err = near.DoExpecting(t.Context(), far.address(TCP), Expect{Roots: ca.Roots}, text(1))
	wantError(t, err, ErrNoTLS)
	same(t, len(far.handled), 0)
}

func TestWhoMayCallOverTLS(t *testing.T) {
	ca := testenv.NewAuthority(t)
	good, forged := ca.Issue("near.test"), testenv.NewAuthority(t).Issue("near.test")
	for name, c := range map[string]struct {
		settings    TLSSettings
		trusted     bool
		certificate *tls.Certificate
		admitted    bool
	}{
		"trusted":             {TLSSettings{ClientRoots: ca.Roots}, true, nil, true},
		"trusted, forged":     {TLSSettings{ClientRoots: ca.Roots}, true, forged, false},
		"mutual, anonymous":   {TLSSettings{ClientRoots: ca.Roots, Mutual: true}, true, nil, false},
		"mutual, no roots":    {TLSSettings{Mutual: true}, true, good, false},
		"strangers shut out":  {TLSSettings{ClientRoots: ca.Roots}, false, good, false},
		"stranger":            {TLSSettings{ClientRoots: ca.Roots, Strangers: true}, false, good, true},
		"stranger, anonymous": {TLSSettings{ClientRoots: ca.Roots, Strangers: true}, false, nil, false},
		"stranger, forged":    {TLSSettings{ClientRoots: ca.Roots, Strangers: true}, false, forged, false},
	} {
		t.Run(name, func(t *testing.T) {
			c.settings.Certificate = ca.Issue("127.0.0.1")
			o := withTLS(c.settings)
			o.Trusted = func(netip.Addr) bool { return c.trusted }
			far, near := start(t, o, nil), start(t, withTLS(TLSSettings{}), nil)
			_, err := near.DoExpecting(t.Context(), far.address(TLS), Expect{Roots: ca.Roots, Certificate: c.certificate}, text(1))
			same(t, []bool{err == nil, len(far.handled) == 1}, []bool{c.admitted, c.admitted})
		})
	}
}

func TestCertificateIsReloaded(t *testing.T) {
	ca := testenv.NewAuthority(t)
	var current atomic.Pointer[tls.Certificate]
	far := start(t, Options{Listen: []Address{loopback(TLS)}, TLS: func() TLSSettings { return TLSSettings{Certificate: current.Load()} }}, nil)
	near := start(t, withTLS(TLSSettings{}), nil)
	for i := range 2 {
		name := fmt.Sprint("host", i, ".test")
		current.Store(ca.Issue(name))
		_, err := near.DoExpecting(t.Context(), far.address(TLS), Expect{ServerName: name, Roots: ca.Roots}, text(1))
		check(t, err)
	}
}

func TestAnswerInClearTextIsIgnored(t *testing.T) {
	ca := testenv.NewAuthority(t)
	handler, open := gated()
	far, near := start(t, withTLS(TLSSettings{Certificate: ca.Issue("127.0.0.1")}), handler), start(t, withTLS(TLSSettings{}), nil)
	status := make(chan int, 1)
	go func() {
		res, _ := near.DoExpecting(t.Context(), far.address(TLS), Expect{Roots: ca.Roots}, text(1))
		status <- res.Status
	}()
	p := near.call(TCP)
	p.send(string(take(t, far.handled).appendResponse(nil, &Response{Status: 603})))
	p.sync()
	open()
	same(t, take(t, status), 200)
}

func TestHandshakesAreLimited(t *testing.T) {
	ca := testenv.NewAuthority(t)
	o := withTLS(TLSSettings{Certificate: ca.Issue("127.0.0.1"), ClientRoots: ca.Roots, Strangers: true})
	o.Trusted = func(ip netip.Addr) bool { return ip.String() == "127.0.0.1" }
	silent := func(r *rig, from string) *peer {
		tcp := &rig{t: t, Endpoint: &Endpoint{listeners: []*listener{{transport: TCP, at: r.listeners[2].at}}}}
		return tcp.callFrom(TCP, from)
	}
	silent(start(t, o, nil, func(e *Endpoint) { e.timeouts.handshake = time.Millisecond }), "127.0.0.1").expectClosed()

	far := start(t, o, nil, func(e *Endpoint) { e.timeouts.handshake = time.Hour })
	for range maxHandshakes {
		silent(far, "127.0.0.2")
	}
	silent(far, "127.0.0.2").expectClosed()
	_, err := start(t, withTLS(TLSSettings{}), nil).DoExpecting(t.Context(), far.address(TLS), Expect{Roots: ca.Roots}, text(1))
	check(t, err)
}
