package brew

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/lmr"
)

// Options are the keys of a tetra-brew link.
type Options struct {
	// Listen makes the gateway the core that base stations connect to, and
	// Connect makes it a client of another core. Exactly one is set.
	Listen   string `toml:"listen"`
	Connect  string `toml:"connect"`
	Username string `toml:"username"`
	Password string `toml:"password" secret:"true"`

	TLSCert string `toml:"tls_cert" path:"true"` // with listen
	TLSKey  string `toml:"tls_key" path:"true"`
	TLSCA   string `toml:"tls_ca" path:"true"` // with connect, in place of the system's authorities

	// ISSI is the link's own number.
	ISSI uint32 `toml:"issi" min:"1" max:"16777214"`
	// FanOut gives each member a copy, for stations that drop group SDS.
	FanOut bool `toml:"fan_out"`
	// TrustReports takes every SDS-TL report at its word, for stations that do not rewrite them.
	TrustReports bool `toml:"trust_reports"`

	// AckWithin is how long a station may take to say that it has an SDS.
	AckWithin time.Duration `toml:"ack_within" min:"100ms" max:"1m"`
	// Grace is how long a cell may be away before its radios have left.
	Grace time.Duration `toml:"grace" min:"0s" max:"1h"`

	tetrasds.Keys
}

// DefaultOptions returns all but the address and the login.
func DefaultOptions() Options {
	return Options{
		ISSI: 1000, AckWithin: 5 * time.Second, Keys: tetrasds.DefaultKeys(time.Minute),
		Grace: 20 * time.Second, // the open base stations reconnect after 15 s
	}
}

// Check returns the mistakes that the tags do not cover. It reads the TLS files.
func (o Options) Check() []lmr.OptionError {
	_, mistakes := o.endpoint()
	return mistakes
}

func (o Options) endpoint() (brewnet.Endpoint, []lmr.OptionError) {
	var mistakes []lmr.OptionError
	check := func(wrong bool, key, problem string) {
		if wrong {
			mistakes = append(mistakes, lmr.OptionError{Key: key, Problem: problem})
		}
	}
	serving := o.Listen != ""
	check(!serving && o.Connect == "", "listen", `write listen = "ws://address:port" for base stations, or connect = "wss://host" to join a core`)
	check(serving && o.Connect != "", "connect", "a link either listens or connects; make this a link of its own")
	check(serving && o.Username == "", "username", "write the name that base stations log in with; the open ones need a number")
	check(serving && o.Password == "", "password", "write the password that base stations log in with, or password_file")
	check(strings.ContainsFunc(o.Username, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`":,\`, r) }),
		"username", "use printable ASCII without spaces, quotes, colons, commas or backslashes")

	e := brewnet.Endpoint{Username: o.Username, Password: o.Password}
	key, address := "connect", o.Connect
	if serving {
		key, address = "listen", o.Listen
	}
	var err error
	if e.URL, err = brewnet.ParseURL(address); err != nil {
		check(address != "", key, err.Error())
		return e, mistakes
	}
	check(e.URL.Port() == "0", key, "write a port from 1 to 65535")
	secure := e.URL.Scheme == "wss"
	check((!secure || !serving) && o.TLSCert+o.TLSKey != "", "tls_cert", `tls_cert and tls_key need listen = "wss://..."`)
	check((!secure || serving) && o.TLSCA != "", "tls_ca", `this needs connect = "wss://..."`)
	switch {
	case secure && serving:
		certificate, err := tls.LoadX509KeyPair(o.TLSCert, o.TLSKey)
		if e.TLS = (&tls.Config{Certificates: []tls.Certificate{certificate}}); err != nil {
			check(true, "tls_cert", "wss needs a certificate and its key, as PEM files in tls_cert and tls_key: "+err.Error())
		}
	case secure && o.TLSCA != "":
		pem, err := os.ReadFile(o.TLSCA)
		if e.TLS = (&tls.Config{RootCAs: x509.NewCertPool()}); err != nil {
			check(true, "tls_ca", err.Error())
		} else {
			check(!e.TLS.RootCAs.AppendCertsFromPEM(pem), "tls_ca", "the file holds no PEM certificate")
		}
	}
	return e, mistakes
}
