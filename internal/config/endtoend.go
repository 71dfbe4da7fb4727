package config

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/iwf"
)

// checkEndToEnd follows the groups, radios and peers.
func (b *builder) checkEndToEnd() {
	ring, now := b.secrets.Ring(), time.Now()
	if b.secrets.keysUnsure || b.file.Gateway == nil {
		return
	}
	for _, g := range b.file.Groups {
		_, today := ring.GMK(g.ID, now)
		_, later := ring.GMK(g.ID, now.Add(notice))
		switch {
		case !ring.HasGMK(g.ID) && g.EndToEnd:
			b.Errorf(g.At("end_to_end"), "there is no GMK for the group; add a file that has one to key_files in [security]")
		case !ring.HasGMK(g.ID):
		case !today:
			b.Warnf(g.At("id"), "no GMK of the group is valid now, so radios' messages to it will wait; add a new one")
		case !later:
			b.Warnf(g.At("id"), "the group's GMK runs out within 30 days; add the next one")
		}
	}
	sealed := func(p mcnet.Peer) bool { return p.EndToEnd }
	if !slices.ContainsFunc(b.options.Peers, sealed) && (b.config.serverPeer == nil || !sealed(*b.config.serverPeer)) {
		return
	}
	if radio := b.firstWithoutKeys(); radio != "" {
		b.Warnf(b.file.Gateway.Start(), "%s has no key material for today, so it cannot exchange protected messages; add it to key_files in [security]", radio)
	}
}

// firstWithoutKeys looks at no more radios than the ring has users, however large the ranges.
func (b *builder) firstWithoutKeys() string {
	for _, set := range b.options.Radios {
		for _, r := range set.IDs {
			for number := r.First; number <= r.Last; number++ {
				if id := strings.Replace(set.MCDataID, iwf.NumberPlaceholder, strconv.Itoa(int(number)), 1); !b.hasKeys(id) {
					return id
				}
			}
		}
	}
	return ""
}
