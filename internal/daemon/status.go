package daemon

import (
	"cmp"
	"os"
	"path/filepath"
	"syscall"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/version"
)

func (d *Daemon) status() control.Status {
	c := d.inForce.Load()
	s := control.Status{
		Version: version.String(), StartedAt: d.started, Configuration: c.public(), Store: d.storeHealth(c.StateDir),
		Links: []control.Link{}, Peers: []control.Peer{}, Queues: d.loads(), Alerts: d.alerts(),
	}
	if d.Gateway != nil {
		for _, l := range d.Gateway.Links() {
			s.Links = append(s.Links, control.Link{Name: l.Name, Network: l.Network, State: stateOf(true, l.Up), Since: l.Since, Reason: l.Reason})
		}
		s.Peers = append(s.Peers, d.peers(control.Gateway, d.Gateway.Node())...)
	}
	if d.Server != nil {
		s.Peers = append(s.Peers, d.peers(control.Server, d.Server.Node())...)
	}
	for _, node := range d.Nodes() {
		if own := node.Settings().Certificate; own != nil {
			s.CertificateExpiresAt = own.Expiry()
		}
	}
	if reason := d.stuck.Load(); reason != nil {
		s.Stuck = *reason
	}
	s.Verdict = judge(s)
	return s
}

func (c *inForce) public() control.Configuration {
	public := control.Configuration{File: c.Path, Summary: c.Summary(), LoadedAt: c.since}
	if c.refused != nil {
		public.ReloadError = c.refused.Error()
	}
	return public
}

func stateOf(known, up bool) control.State {
	switch {
	case up:
		return control.Up
	case known:
		return control.Down
	default:
		return control.Untried
	}
}

func (d *Daemon) peers(part control.Part, node *mcnet.Node) (peers []control.Peer) {
	d.Store.View(func() {
		for _, p := range node.PeerStates() {
			peers = append(peers, control.Peer{Name: p.Name, Part: part, Address: p.Address.String(), State: stateOf(p.Known, p.Up), Reason: p.Trouble})
		}
	})
	return peers
}

func (d *Daemon) storeHealth(dir string) control.Store {
	s := control.Store{File: filepath.Join(dir, store.FileName), Commits: d.Store.Commits()}
	var space syscall.Statfs_t
	info, missing := os.Stat(s.File) // commits to a deleted file succeed, and are lost
	if missing == nil {
		s.SizeBytes = info.Size()
	}
	if syscall.Statfs(dir, &space) == nil {
		s.FreeBytes = int64(space.Bavail * uint64(space.Bsize))
	}
	if err := cmp.Or(d.Store.Trouble(), missing); err != nil {
		s.Reason = err.Error()
	}
	s.Writable = s.Reason == ""
	return s
}
