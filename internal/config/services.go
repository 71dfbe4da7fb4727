package config

import (
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/mcdata/server"
)

// serviceKeys are the server's for sessions and files.
type serviceKeys struct {
	SessionTimeLimit  time.Duration `toml:"session_time_limit" default:"0s" max:"720h"`
	SessionDataLimit  int64         `toml:"session_data_limit" default:"0" max:"1099511627776"`
	SessionExtensions int           `toml:"session_extensions" default:"1" max:"1000000"`
	ExtensionWait     time.Duration `toml:"extension_wait" default:"15s" min:"1s" max:"1h"`

	NormalPriority    resourcePriority `toml:"normal_priority" default:"mcpttp.0"`
	PerilPriority     resourcePriority `toml:"imminent_peril_priority" default:"mcpttp.14"`
	EmergencyPriority resourcePriority `toml:"emergency_priority" default:"mcpttp.15"`

	HTTPListen          HTTPListener  `toml:"http_listen" example:"http://127.0.0.1:5080"`
	HTTPHost            hostPort      `toml:"http_host" example:"files.example.org:443"`
	MaxFile             int64         `toml:"max_file" default:"268435456" min:"1" max:"1099511627776"`
	MaxStored           int64         `toml:"max_stored" default:"1073741824" min:"1" max:"1099511627776"`
	MaxAutoReceive      int64         `toml:"max_auto_receive" default:"0" max:"1099511627776"`
	FileAvailability    time.Duration `toml:"file_availability" default:"24h" min:"1s" max:"8760h"`
	MaxFileAvailability time.Duration `toml:"max_file_availability" default:"168h" min:"1s" max:"8760h"`
}

// userServiceKeys and groupServiceKeys concern only the server's own users and groups.
type userServiceKeys struct {
	AllowEmergency     bool `toml:"allow_emergency" default:"true"`
	AllowPeril         bool `toml:"allow_imminent_peril" default:"true"`
	AllowCancelPrivate bool `toml:"allow_cancel_private_emergency" default:"true"`
	AllowCancelPeril   bool `toml:"allow_cancel_imminent_peril" default:"true"`
	AllowRelease       bool `toml:"allow_release" default:"false"`
}

type groupServiceKeys struct {
	AllowFiles     bool  `toml:"allow_files" default:"true"`
	SupportsFiles  bool  `toml:"supports_files" default:"true"`
	AllowEmergency bool  `toml:"allow_emergency" default:"true"`
	AllowPeril     bool  `toml:"allow_imminent_peril" default:"true"`
	MaxFile        int64 `toml:"max_file" default:"0" max:"1099511627776"`
	MaxAutoReceive int64 `toml:"max_auto_receive" default:"0" max:"1099511627776"`
}

// HTTPListener is where the media storage function listens. The zero value is nowhere.
type HTTPListener struct {
	Address netip.AddrPort
	TLS     bool
}

// UnmarshalText reads "http://address:port", or the same with https.
func (h *HTTPListener) UnmarshalText(text []byte) error {
	scheme, rest, _ := strings.Cut(string(text), "://")
	address, err := netip.ParseAddrPort(rest)
	if err != nil || scheme != "http" && scheme != "https" {
		return errors.New("this needs http:// or https://, an IP address and a port")
	}
	*h = HTTPListener{address, scheme == "https"}
	return nil
}

// resourcePriority is an r-value of RFC 4412 3.1.
type resourcePriority string

var rValue = regexp.MustCompile(`^[a-z0-9_-]+\.[a-z0-9_-]+$`)

func (r *resourcePriority) UnmarshalText(text []byte) error {
	value := strings.ToLower(string(text))
	if !rValue.MatchString(value) {
		return errors.New(`a Resource-Priority is a namespace, a dot and a priority, such as "mcpttp.15"`)
	}
	*r = resourcePriority(value)
	return nil
}

func (b *builder) buildServices(t *serverTable, o *server.Options) {
	o.Sessions = communication.Limits{Duration: t.SessionTimeLimit, Volume: t.SessionDataLimit, Extensions: t.SessionExtensions, TDC3: t.ExtensionWait}
	o.ResourcePriorities = communication.ResourcePriorities{string(t.NormalPriority), string(t.PerilPriority), string(t.EmergencyPriority)}
	o.Files = server.Files{
		Host: string(t.HTTPHost), MaxSize: t.MaxFile, MaxTotal: t.MaxStored, MaxAutoReceive: t.MaxAutoReceive,
		Availability: t.FileAvailability, MaxAvailability: t.MaxFileAvailability,
	}
	b.config.ServerHTTP = t.HTTPListen
	listener, at := t.HTTPListen, t.At("http_listen")
	if strings.HasPrefix(string(t.HTTPHost), ":") {
		b.Errorf(t.At("http_host"), "names no host; write the one that clients connect to")
	}
	if !t.Has("http_listen") {
		b.warnUnused(t.Table, "there is no http_listen", "http_host")
	}
	if !listener.Address.IsValid() {
		return
	}
	b.listen("tcp://"+listener.Address.String(), at)
	switch ip := listener.Address.Addr(); {
	case ip.IsUnspecified() && !t.Has("http_host"):
		b.Errorf(at, "clients cannot be sent to %s; listen on one address, or set http_host", ip)
	case listener.TLS:
		b.checkCertificate(at)
	case t.RequireTLS:
		b.Errorf(at, "access tokens would cross the network in clear text despite require_tls; use https://")
	case !ip.IsLoopback():
		b.Warnf(at, "access tokens and files cross the network in clear text; use https://")
	}
}
