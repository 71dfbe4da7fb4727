package config

import (
	"testing"

	"github.com/iwfd/iwfd/internal/sipnet"
)

func TestServersLimitOnSignallingHoldsTowardsTheGateway(t *testing.T) {
	c := parsed(t, "/etc", gatewayText+serverText+secretText+"max_payload = 20\n")
	c.Join([]sipnet.Address{local(sipnet.TCP, 1)}, []sipnet.Address{local(sipnet.TCP, 2)})
	same(t, []int{c.Gateway.Peers[0].MaxSignalling, c.Server.Peers[0].MaxSignalling}, []int{20, 20})
}
