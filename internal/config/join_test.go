package config

import (
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
)

func TestJoin(t *testing.T) {
	const radios = "[[radios]]\nnetwork = 'city'\nids = 1\nmcdata_id = 'sip:{id}@fleet.example.org'\nemergency_group = 'sip:g@mc.example.org'\n" +
		"[[group]]\nid = 'sip:g@mc.example.org'\n"
	c := parsed(t, "/etc", gatewayText+serverText+secretText+radios)
	for range 2 {
		c.Join([]sipnet.Address{{Transport: sipnet.UDP, Host: "::", Port: 1}, {Transport: sipnet.TCP, Host: "0.0.0.0", Port: 2}},
			[]sipnet.Address{local(sipnet.TCP, 5070)})
	}
	want := county()
	want.Name = "server"
	same(t, c.Gateway.Peers, []mcnet.Peer{want})
	want.Name, want.Identity, want.Domains = "gateway", c.Gateway.Identity, []string{"lmr.example.org", "fleet.example.org"}
	want.Addresses = []sipnet.Address{local(sipnet.TCP, 2), {Transport: sipnet.UDP, Host: "::1", Port: 1}}
	same(t, c.Server.Peers, []mcnet.Peer{want})
	same(t, c.Server.Groups[0].Domains, []string{"fleet.example.org"})

	c = parsed(t, "/etc", gatewayText+peerText+serverText+secretText)
	c.Join([]sipnet.Address{local(sipnet.TCP, 1)}, []sipnet.Address{local(sipnet.TCP, 2)})
	same(t, c.Gateway.Peers, []mcnet.Peer{county()})
}

func TestServersLimitOnSignallingHoldsTowardsTheGateway(t *testing.T) {
	c := parsed(t, "/etc", gatewayText+serverText+secretText+"max_payload = 20\n")
	c.Join([]sipnet.Address{local(sipnet.TCP, 1)}, []sipnet.Address{local(sipnet.TCP, 2)})
	same(t, []int{c.Gateway.Peers[0].MaxSignalling, c.Server.Peers[0].MaxSignalling}, []int{20, 20})
}

func TestSummaryCountsTheJoinedPartAsAPeer(t *testing.T) {
	c := parsed(t, "/etc", gatewayText+serverText+secretText)
	checked := c.Summary()
	same(t, strings.Count(checked, "with 1 peer,"), 2)
	c.Join([]sipnet.Address{local(sipnet.TCP, 1)}, []sipnet.Address{local(sipnet.TCP, 2)})
	same(t, c.Summary(), checked)
}
