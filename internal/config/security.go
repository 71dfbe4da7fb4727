package config

import (
	"slices"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata/server"
)

// notice is how long before a certificate or a key runs out that it gets a warning.
const notice = 30 * 24 * time.Hour

type securityTable struct {
	*strict.Table
	KeyFiles        []string `toml:"key_files" items:"1024" example:"keys.toml"`
	CertificateFile string   `toml:"tls_certificate_file"`
	KeyFile         string   `toml:"tls_key_file"`
	CAFile          string   `toml:"tls_ca_file"`
}

type peerSecurityKeys struct {
	CAFile            string   `toml:"tls_ca_file"`
	TLSName           string   `toml:"tls_name"`
	Protect           []string `toml:"protect" oneof:"confidentiality,integrity,signalling"`
	EndToEnd          bool     `toml:"end_to_end" default:"false"`
	AcceptUnprotected bool     `toml:"accept_unprotected" default:"false"`
}

type serverSecurityKeys struct {
	RequireTLS     bool     `toml:"require_tls" default:"false"`
	RequireDigest  bool     `toml:"require_digest" default:"false"`
	RequireCSK     bool     `toml:"require_csk" default:"false"`
	ClientProtect  []string `toml:"client_protect" oneof:"confidentiality,integrity,signalling"`
	ProtectGateway bool     `toml:"protect_gateway" default:"false"`
}

var protections = map[string]mcnet.Protection{
	"confidentiality": mcnet.Confidentiality, "integrity": mcnet.Integrity, "signalling": mcnet.Signalling,
}

func protectionOf(names []string) (p mcnet.Protection) {
	for _, name := range names {
		p |= protections[name]
	}
	return p
}

// secrets is what the files of [security] hold.
type secrets struct {
	mcnet.Security
	authorities map[string]*certs.Authorities // by path; nil if it could not be read
	keysUnsure  bool                          // the key files could not be read
}

func isTLS(a sipnet.Address) bool { return a.Transport == sipnet.TLS }

func (b *builder) buildSecurity() {
	t := b.file.Security
	b.secrets.authorities = map[string]*certs.Authorities{}
	var err error
	switch {
	case (t.CertificateFile == "") != (t.KeyFile == ""):
		b.Errorf(t.At("tls_key_file"), "a certificate and its key go together; set both tls_certificate_file and tls_key_file")
	case t.KeyFile != "":
		if b.secrets.Certificate, err = certs.LoadPair(t.Credential(t.CertificateFile), t.Credential(t.KeyFile)); err != nil {
			b.Errorf(t.At("tls_key_file"), "%v; name PEM files, with a key that only the service can read", err)
		} else {
			b.warnExpiry(t.At("tls_certificate_file"), "the certificate", b.secrets.Certificate.Expiry())
		}
	}
	if b.secrets.keysUnsure = t.At("key_files").Spoilt; len(t.KeyFiles) == 0 {
		return
	}
	paths := make([]string, len(t.KeyFiles))
	for i, name := range t.KeyFiles {
		paths[i] = t.Credential(name)
	}
	if b.secrets.Keys, err = keyring.Load(paths...); err != nil {
		b.secrets.keysUnsure = true
		b.Errorf(t.At("key_files"), "%v; see docs/security.md on key files", err)
	} else if user, until := b.secrets.Keys.FirstToRunOut(time.Now()); user != "" {
		b.warnExpiry(t.At("key_files"), "the key material of "+strconv.Quote(user), until)
	}
}

// warnExpiry never makes a mistake of what has run out: the rest must still start.
func (b *builder) warnExpiry(at source.Place, what string, until time.Time) {
	switch left := time.Until(until); {
	case left <= 0:
		b.Warnf(at, "%s has run out; replace it", what)
	case left < notice:
		b.Warnf(at, "%s runs out on %s; replace it before then", what, until.UTC().Format(time.DateOnly))
	}
}

// checkCertificate reports a use of TLS for which we have nothing to show.
func (b *builder) checkCertificate(at source.Place) {
	if t := b.file.Security; !t.Has("tls_certificate_file") && !t.Has("tls_key_file") {
		b.Errorf(at, "TLS needs a certificate; set tls_certificate_file and tls_key_file in [security]")
	}
}

// authorities reads the tls_ca_file of a table, or else that of [security].
func (b *builder) authorities(t *strict.Table, name string, needed source.Place) *certs.Authorities {
	if name == "" {
		t, name = b.file.Security.Table, b.file.Security.CAFile
	}
	if name == "" {
		b.Errorf(needed, "nothing says whose certificates to trust; set tls_ca_file in [security] or for the peer")
		return nil
	}
	path := t.Credential(name)
	a, read := b.secrets.authorities[path]
	if !read {
		var err error
		if a, err = certs.LoadAuthorities(path); err != nil {
			b.Errorf(t.At("tls_ca_file"), "%v; name a PEM file of certificates", err)
		} else {
			b.warnExpiry(t.At("tls_ca_file"), "the authority's certificate", a.Expiry())
		}
		b.secrets.authorities[path] = a
	}
	return a
}

func (b *builder) peerSecurity(p peerTable) mcnet.PeerSecurity {
	s := mcnet.PeerSecurity{Protect: protectionOf(p.Protect), EndToEnd: p.EndToEnd, AcceptUnprotected: p.AcceptUnprotected}
	switch first := slices.IndexFunc(p.Addresses, isTLS); {
	case first < 0:
		for _, key := range []string{"tls_ca_file", "tls_name"} {
			if p.Has(key) && !p.At("address").Spoilt {
				b.Errorf(p.At(key), "the peer would still be reached in the clear; write its address with tls://")
			}
		}
	case slices.ContainsFunc(p.Addresses, func(a sipnet.Address) bool { return !isTLS(a) }):
		b.Errorf(p.At("address"), "a peer that uses TLS is never reached in the clear; write every address with tls://")
	default:
		b.checkCertificate(p.Item("address", first))
		s.TLS = &mcnet.Trust{Authorities: b.authorities(p.Table, p.CAFile, p.At("address")), Name: p.TLSName}
	}
	if s.Protect != 0 {
		b.checkSPK(string(p.Name), p.At("protect"))
	} else if len(b.secrets.Ring().SPKs(string(p.Name))) > 0 {
		b.Warnf(p.At("name"), `the peer has an SPK that is not used; set protect = ["confidentiality", "integrity", "signalling"]`)
	}
	return s
}

func (b *builder) checkSPK(peer string, at source.Place) {
	if !b.secrets.keysUnsure && len(b.secrets.Ring().SPKs(peer)) == 0 {
		b.Errorf(at, "there is no SPK for the peer %q; add a file that has one to key_files in [security]", peer)
	}
}

func (b *builder) secureServer(t *serverTable, o *server.Options) {
	o.RequireTLS, o.RequireDigest, o.RequireCSK, o.ClientProtection = t.RequireTLS, t.RequireDigest, t.RequireCSK, protectionOf(t.ClientProtect)
	for _, p := range t.Peers {
		b.warnUnused(p.Table, "the server passes payloads on as they are", "end_to_end")
	}
	if t.Core != nil {
		b.warnUnused(t.Table, "the core authenticates clients", "require_tls", "require_digest")
		if isTLS(*t.Core) {
			b.Errorf(t.At("core"), "the server does not reach a core over TLS; use tcp:// on a protected network")
		}
	} else if t.RequireTLS && !slices.ContainsFunc(t.Listen, isTLS) {
		b.Errorf(t.At("require_tls"), "no client could connect; add a tls:// address to listen")
	}
	if t.RequireCSK && !b.hasKeys(string(t.ParticipatingPSI)) {
		b.Warnf(t.At("require_csk"), "no client can register, as %s has no key material for today; add it to key_files in [security]", t.ParticipatingPSI)
	}
	if b.file.Gateway == nil {
		b.warnUnused(t.Table, "there is no gateway", "protect_gateway")
	}
}

func (b *builder) hasKeys(user string) bool {
	_, err := b.secrets.Ring().User(user, time.Now())
	return err == nil || b.secrets.keysUnsure
}
