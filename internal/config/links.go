package config

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/iwfd/iwfd/adapters/brew"
	"github.com/iwfd/iwfd/adapters/loopback"
	"github.com/iwfd/iwfd/adapters/p25data"
	"github.com/iwfd/iwfd/adapters/p25v24"
	"github.com/iwfd/iwfd/adapters/pei"
	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
)

// linkTypes has one line for each value of a link's type key.
var linkTypes = map[string]func() adapter{
	"loopback":   linkType(loopback.DefaultOptions, loopback.New),
	"p25-data":   linkType(p25data.DefaultOptions, p25data.New),
	"p25-v24":    linkType(p25v24.DefaultOptions, p25v24.New),
	"tetra-brew": linkType(brew.DefaultOptions, brew.New),
	"tetra-pei":  linkType(pei.DefaultOptions, pei.New),
}

type checker interface{ Check() []lmr.OptionError }

// adapter is one link's own options, and the way to make the link from them.
type adapter struct {
	options checker // points to the adapter's Options
	open    func() lmr.Link
}

func linkType[O checker](defaults func() O, open func(O) lmr.Link) func() adapter {
	return func() adapter {
		options := defaults()
		return adapter{any(&options).(checker), func() lmr.Link { return open(options) }}
	}
}

// text returns the string that a key fills, or "" if the adapter has no such key.
func (a adapter) text(key string) string {
	if v := strict.Field(a.options, key); v.Kind() == reflect.String {
		return v.String()
	}
	return ""
}

// link is a [[link]] table. Its adapter is zero if its type is unknown.
type link struct {
	linkKeys
	adapter
	capabilities lmr.Capabilities
}

// readLinks fills the tables whose keys depend on their type.
func (b *builder) readLinks() {
	for _, t := range b.file.Links {
		var l link
		t.Fill(&l.linkKeys)
		if fresh := linkTypes[l.Type]; fresh != nil {
			b.readAdapter(&l, fresh)
		} else if l.Type == "" {
			b.Errorf(t.At("type"), "is missing; %s", source.Choose("", sortedKeys(linkTypes)))
		} else {
			b.Errorf(t.At("type"), "there is no link type %q; %s", l.Type, source.Choose(l.Type, sortedKeys(linkTypes)))
		}
		b.links = append(b.links, l)
	}
}

func (b *builder) readAdapter(l *link, fresh func() adapter) {
	l.adapter = fresh()
	l.Fill(l.options)
	l.Finish()
	if device := l.text("device"); device != "" {
		strict.Field(l.options, "device").SetString(l.Path(device))
	}
	mistakes, sound := l.options.Check(), l.adapter
	for _, m := range mistakes {
		b.Errorf(l.At(m.Key), "%s", m.Problem)
		sound = fresh() // only checked options may be opened, and the defaults tell the technology
	}
	l.capabilities = sound.open().Capabilities()
}

func (b *builder) buildLinks() {
	names, devices, ports := taken[label]{}, taken[string]{}, map[string]link{}
	b.networksUnsure = b.file.At("link").Spoilt
	for _, l := range b.links {
		names.take(b.Report, l.Name, l.At("name"), "give each link its own name")
		n := b.joinNetwork(l)
		if l.open == nil {
			continue
		}
		if device := l.text("device"); device != "" {
			devices.take(b.Report, device, l.At("device"), "a device serves one link")
			// Only a warning, because a symbolic link may be left over from equipment that has gone.
			if port, err := filepath.EvalSymlinks(device); err == nil {
				if other, used := ports[port]; used && other.text("device") != device {
					b.Warnf(l.At("device"), "leads to %s, as the device of link %q does; a device serves one link", port, other.Name)
				}
				ports[port] = l
			}
		}
		if address := l.text("listen"); strings.Contains(address, "://") {
			b.listen(address, l.At("listen"))
		}
		if l.CancelStatus != 0 {
			b.checkStatus(l.CancelStatus, n, l.At("cancel_status"), "choose one from 0x8000 up")
		}
		if l.DefaultUser == "" && !l.capabilities.OwnSource {
			b.Warnf(l.At("default_user"), "is not set, so a radio's text to the gateway reaches nobody unless it is a reply or starts with @name; name a dispatcher")
		}
		b.options.Links = append(b.options.Links, iwf.Link{
			Name: string(l.Name), Network: string(l.Network), Open: l.open, Fingerprint: l.fingerprint(),
			Rate: l.Rate, DefaultUser: l.DefaultUser, CancelStatus: l.CancelStatus,
		})
	}
}

func (l link) fingerprint() string {
	// JSON keeps the items of a list apart, and %v the octets of a secret that is not UTF-8.
	encoded, _ := json.Marshal(l.options)
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %s %v", l.Type, encoded, l.options)))
}
