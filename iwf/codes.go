package iwf

import (
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// codes are the code points agreed with one peer. A value that it has not agreed
// is passed on, since none of them is confirmed; only one that is known to mean
// another technology is refused.
type codes mcnet.Codes

// codesOf returns a peer's code points. Where no one peer is concerned, as for a
// group homed here, the first stands for all.
func (g *Gateway) codesOf(peer *mcnet.Peer) codes {
	if peers := g.node.Settings().Peers; peer == nil && len(peers) > 0 {
		peer = &peers[0]
	}
	if peer == nil {
		return codes{}
	}
	return codes(peer.Codes)
}

func (c codes) of(n *network) mcnet.TechnologyCodes {
	for _, t := range c.Technologies {
		if t.Technology == string(n.can.Technology) {
			return t
		}
	}
	return mcnet.TechnologyCodes{}
}

func (c codes) otherMessage(n *network, label tlv.LMRType) bool {
	return label != c.of(n).Message && slices.ContainsFunc(c.Technologies, func(t mcnet.TechnologyCodes) bool { return t.Message == label })
}

func (c codes) otherNetwork(n *network, label tlv.LMRType) bool {
	return label != c.of(n).Network && slices.ContainsFunc(c.Technologies, func(t mcnet.TechnologyCodes) bool { return t.Network == label })
}
