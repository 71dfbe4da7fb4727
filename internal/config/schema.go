package config

import (
	"net/netip"
	"time"

	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// file is the keys as they are written. Once released, a key keeps its name and meaning.
type file struct {
	*strict.Table
	Gateway      *gatewayTable      `toml:"gateway"`
	SIP          *sipTable          `toml:"sip"`
	Server       *serverTable       `toml:"server"`
	Security     securityTable      `toml:"security"`
	Delivery     deliveryTable      `toml:"delivery"`
	Log          logTable           `toml:"log"`
	Journal      journalTable       `toml:"journal"`
	Control      controlTable       `toml:"control"`
	Metrics      metricsTable       `toml:"metrics"`
	Peers        []peerTable        `toml:"peer" items:"256"`
	Links        []*strict.Table    `toml:"link" items:"1024"` // their keys depend on their type
	Radios       []radiosTable      `toml:"radios"`
	Users        []userTable        `toml:"user"`
	Groups       []groupTable       `toml:"group" items:"65536"`
	Applications []applicationTable `toml:"application" items:"4096"`
}

type psiKeys struct {
	ParticipatingPSI mcdata.ID `toml:"participating_psi,required" example:"sip:pf@example.org"`
	ControllingPSI   mcdata.ID `toml:"controlling_psi,required" example:"sip:cf@example.org"`
}

// systemKeys are those that the gateway and the server both have.
type systemKeys struct {
	*strict.Table
	Domain   domain `toml:"domain,required" example:"lmr.example.org"`
	StateDir string `toml:"state_dir" path:"true"`
	psiKeys
	MaxOneToOne int `toml:"max_one_to_one" default:"0"`
}

type gatewayTable struct{ systemKeys }

type sipTable struct {
	*strict.Table
	Listen []sipnet.Address `toml:"listen,required" items:"32" example:"tcp://192.0.2.1:5060"`
	mediaKeys
}

// mediaKeys go with each list of SIP listeners.
type mediaKeys struct {
	MediaListen []sipnet.Address `toml:"msrp_listen" items:"2" example:"tcp://192.0.2.1:2855"`
}

type serverTable struct {
	systemKeys
	Listen  []sipnet.Address `toml:"listen,required" items:"32" example:"tcp://127.0.0.1:5070"`
	Core    *sipnet.Address  `toml:"core" example:"tcp://192.0.2.20:5060"`
	Clients []netip.Prefix   `toml:"clients"`
	Peers   []peerTable      `toml:"peer" items:"256"`

	TokenSecret        string `toml:"token_secret" secret:"true"`
	TokenPublicKeyFile string `toml:"token_public_key_file"`
	TokenIssuer        string `toml:"token_issuer"`
	TokenAudience      string `toml:"token_audience"`

	MaxPayload        int           `toml:"max_payload" default:"0"`
	MaxAuthorisations int           `toml:"max_authorisations" default:"4" min:"1" max:"32"`
	MaxAffiliations   int           `toml:"max_affiliations" default:"32" min:"1" max:"256"`
	RedeliverAfter    time.Duration `toml:"redeliver_after" default:"60s" min:"1s" max:"24h"`
	mediaKeys
	serverSecurityKeys
	serviceKeys
}

type deliveryTable struct {
	ExpireAfter time.Duration `toml:"expire_after" default:"1h" min:"1s" max:"720h"`
	MaxQueued   int           `toml:"max_queued" default:"10000" min:"1" max:"10000000"`
	MaxPerUser  int           `toml:"max_per_user" default:"12000" max:"100000000"`
	MaxPerRadio int           `toml:"max_per_radio" default:"600" max:"100000000"`
}

type logTable struct {
	Level  string `toml:"level" default:"info" oneof:"debug,info,warn,error"`
	Format string `toml:"format" default:"auto" oneof:"auto,text,json"`
}

type journalTable struct {
	Keep     time.Duration `toml:"keep" default:"72h" min:"1s" max:"8760h"`
	MaxSteps int           `toml:"max_steps" default:"100000" min:"1" max:"100000000"`
	Text     bool          `toml:"text" default:"false"`
}

type controlTable struct {
	*strict.Table
	Socket string `toml:"socket" path:"true"`
}

type metricsTable struct {
	*strict.Table
	Listen hostPort `toml:"listen" example:"127.0.0.1:9464"`
}

type peerTable struct {
	*strict.Table
	Name      label            `toml:"name,required" example:"county"`
	Domains   []domain         `toml:"domains,required" items:"256" example:"mc.example.org"`
	Addresses []sipnet.Address `toml:"address,required" example:"tcp://192.0.2.10:5060"`
	psiKeys
	Trusted         []netip.Prefix `toml:"trusted"`
	Route           routeURI       `toml:"route" example:"sip:core.example.org;lr"`
	AffiliationRate float64        `toml:"affiliation_rate" default:"50" min:"0" max:"1000000"`
	GatewayControls bool           `toml:"gateway_controls" default:"false"`
	MaxPayload      int            `toml:"max_payload" default:"16384"`
	MaxSignalling   int            `toml:"max_signalling" default:"0"`
	Codes           codesTable     `toml:"codes"`
	peerSecurityKeys
}

type codesTable struct {
	TETRAMessage tlv.LMRType     `toml:"tetra_message" default:"2"`
	TETRANetwork tlv.LMRType     `toml:"tetra_network" default:"2"`
	P25Message   tlv.LMRType     `toml:"p25_message" default:"1"`
	P25Network   tlv.LMRType     `toml:"p25_network" default:"1"`
	SecurityData tlv.MessageType `toml:"security_data" default:"1" min:"1"`
}

// linkKeys are those that every type of link has.
type linkKeys struct {
	*strict.Table
	Name         label     `toml:"name,required" example:"roof"`
	Network      label     `toml:"network,required" example:"city"`
	Type         string    `toml:"type"`
	DefaultUser  mcdata.ID `toml:"default_user" example:"sip:dispatch@mc.example.org"`
	Rate         float64   `toml:"rate" default:"0" min:"0" max:"1000000"`
	CancelStatus uint16    `toml:"cancel_status" min:"1"`
}

// profileKeys are the permissions that radios and users both have.
type profileKeys struct {
	Organisation              label `toml:"organisation"`
	AllowAlerts               bool  `toml:"allow_alerts" default:"true"`
	AllowCancelOwnAlert       bool  `toml:"allow_cancel_own_alert" default:"true"`
	AllowCancelAnyAlert       bool  `toml:"allow_cancel_any_alert" default:"false"`
	AllowCancelGroupEmergency bool  `toml:"allow_cancel_group_emergency" default:"false"`
}

type radiosTable struct {
	*strict.Table
	Network         label         `toml:"network,required" example:"city"`
	IDs             []numberRange `toml:"ids" example:"2001-2999"`
	File            string        `toml:"file" path:"true" example:"fleet.csv"`
	MCDataID        template      `toml:"mcdata_id" example:"sip:{id}@lmr.example.org"`
	ReceiveFrom     []mcdata.ID   `toml:"receive_from" example:"sip:dispatch@mc.example.org"`
	Name            label         `toml:"name"`
	EmergencyGroup  mcdata.ID     `toml:"emergency_group" example:"sip:fire@mc.example.org"`
	StatusGroup     mcdata.ID     `toml:"status_group" example:"sip:fire@mc.example.org"`
	LocationTo      mcdata.ID     `toml:"location_to" example:"sip:map@mc.example.org"`
	LocationEvery   time.Duration `toml:"location_every" default:"1m" max:"24h"`
	MaxAffiliations int           `toml:"max_affiliations" default:"32" max:"10000"`
	profileKeys
}

type userTable struct {
	*strict.Table
	ID    mcdata.ID `toml:"id,required" example:"sip:dispatch@mc.example.org"`
	Name  label     `toml:"name"`
	LMRID number    `toml:"lmr_id"`
	profileKeys

	Password       string      `toml:"password" secret:"true"`
	AllowTransmit  bool        `toml:"allow_transmit" default:"true"`
	MaxOneToOne    int         `toml:"max_one_to_one" default:"0"`
	SendTo         []mcdata.ID `toml:"send_to" example:"sip:anna@mc.example.org"`
	ReceiveFrom    []mcdata.ID `toml:"receive_from" example:"sip:anna@mc.example.org"`
	ImplicitGroups []mcdata.ID `toml:"implicit_groups" example:"sip:fire@mc.example.org"`
	userServiceKeys
}

type groupTable struct {
	*strict.Table
	ID         mcdata.ID        `toml:"id,required" example:"sip:fire@mc.example.org"`
	Talkgroups []talkgroupTable `toml:"talkgroups"`
	Statuses   []statusTable    `toml:"statuses"`
	EndToEnd   bool             `toml:"end_to_end" default:"false"`

	Users             []mcdata.ID   `toml:"users" example:"sip:anna@mc.example.org"`
	Domains           []domain      `toml:"domains" example:"mc.example.org"`
	Listeners         []mcdata.ID   `toml:"listeners" example:"sip:anna@mc.example.org"`
	Enabled           bool          `toml:"enabled" default:"true"`
	PreconfiguredOnly bool          `toml:"preconfigured_only" default:"false"`
	AllowSDS          bool          `toml:"allow_sds" default:"true"`
	SupportsSDS       bool          `toml:"supports_sds" default:"true"`
	AllowAlerts       bool          `toml:"allow_alerts" default:"true"`
	MaxRequest        int           `toml:"max_request" default:"0"`
	MaxPayload        int           `toml:"max_payload" default:"0"`
	AggregateFor      time.Duration `toml:"aggregate_for" default:"0s" max:"1h"`
	groupServiceKeys
}

type talkgroupTable struct {
	*strict.Table
	Network label         `toml:"network,required" example:"city"`
	ID      number        `toml:"id,required" example:"9001"`
	Alias   number        `toml:"alias"`
	Radios  []numberRange `toml:"radios" example:"2001-2003"`
}

type statusTable struct {
	*strict.Table
	Network label  `toml:"network"`
	LMR     uint16 `toml:"lmr,required" example:"0x8004"`
	MCData  uint16 `toml:"mcdata,required"`
	Text    label  `toml:"text"`
}

type applicationTable struct {
	*strict.Table
	ID              *uint8    `toml:"id"`
	ExtendedID      string    `toml:"extended_id"`
	ExtendedIDIsURI bool      `toml:"extended_id_is_uri" default:"false"`
	Protocol        uint8     `toml:"protocol,required" example:"0xC0"`
	Network         label     `toml:"network"`
	User            mcdata.ID `toml:"user" example:"sip:telemetry@mc.example.org"`
}
