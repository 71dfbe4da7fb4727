package config

import (
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/sipnet"
)

func TestSummaryCountsTheJoinedPartAsAPeer(t *testing.T) {
	c := parsed(t, "/etc", gatewayText+serverText+secretText)
	checked := c.Summary()
	same(t, strings.Count(checked, "with 1 peer,"), 2)
	c.Join([]sipnet.Address{local(sipnet.TCP, 1)}, []sipnet.Address{local(sipnet.TCP, 2)})
	same(t, c.Summary(), checked)
}

func TestWarningSaysWhereAnAlertWithoutAGroupGoes(t *testing.T) {
	const (
		link   = "[[link]]\nname = 'tower'\nnetwork = 'valley'\ntype = 'p25-v24'\ndevice = 'modem'\n"
		radios = "[[radios]]\nnetwork = 'valley'\nids = 1\n"
	)
	for tables, want := range map[string]string{
		link + radios: `reaches no MCData user at all, as link "tower" has no default_user`,
		link + "default_user = 'sip:desk@mc.example.org'\n" + radios: "reaches only the link's default_user",
	} {
		if said := parsed(t, "/etc", gatewayText+peerText+tables).Warnings.Error(); !strings.Contains(said, want) {
			t.Errorf("%q is not in %q", want, said)
		}
	}
}
