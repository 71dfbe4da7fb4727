package server

import (
	"crypto"
	"log/slog"
	"net/netip"
	"time"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

// Options is all that a reload may change.
type Options struct {
	mcnet.Settings

	// Core is an IMS core: the next hop to clients, trusted for third-party
	// REGISTER and P-Asserted-Identity.
	Core *sipnet.Address
	// Clients is where clients that reach the server directly may be.
	Clients []netip.Prefix
	Tokens  Tokens
	// RequireTLS, RequireDigest and RequireCSK refuse a client that comes without
	// them. The first two concern direct clients only.
	RequireTLS, RequireDigest, RequireCSK bool
	// ClientProtection is applied to a client that has offered a CSK, and required
	// of it. Zero is everything.
	ClientProtection mcnet.Protection
	// Users holds the profiles. A user of the domain who has a valid token
	// but no entry has the zero profile.
	Users []User
	// Groups are the groups homed here.
	Groups []controlling.Group

	// MaxSignalling and MaxOneToOne limit the payload, in octets, of an SDS in a SIP MESSAGE
	// (warning 203) and of a one-to-one SDS (warning 218). Zero is no limit.
	MaxSignalling, MaxOneToOne int
	// MaxAuthorisations limits a user's clients (warning 228), and
	// MaxAffiliations a user's groups (N2).
	MaxAuthorisations, MaxAffiliations int
	// Redeliver is TDP1, the wait before an SDS that a client reported
	// UNDELIVERED is sent to it again.
	Redeliver time.Duration

	// Sessions says when a session is released, and its TDC3 also serves files.
	Sessions communication.Limits
	// ResourcePriorities has defaults if it is zero.
	ResourcePriorities communication.ResourcePriorities
	Files              Files
}

// Files are the settings of file distribution. Sizes are in octets. All but Host and
// MaxAutoReceive have a default if they are zero.
type Files struct {
	// Host is the "host:port" in files' URLs, if not that of the listener.
	Host string
	// MaxSize limits one file (warning 220), and MaxTotal all that are stored. One
	// user's may take half of that, or MaxSize if it is more.
	MaxSize, MaxTotal int64
	// MaxAutoReceive is the size up to which a one-to-one file is a mandatory download.
	MaxAutoReceive int64
	// Availability is TDC2 for a file whose sender names no time, and MaxAvailability its limit.
	Availability, MaxAvailability time.Duration
}

// Tokens says how access tokens, which are JWTs, are verified.
type Tokens struct {
	Secret           []byte           // HS256, or
	PublicKey        crypto.PublicKey // RS256, ES256 or EdDSA, from an identity server
	Issuer, Audience string           // checked if set
}

// User is the part of a user profile (TS 24.484) that the server applies.
type User struct {
	ID                  mcdata.ID
	Profile             controlling.Profile
	Password            string      // for SIP digest; empty is none
	TransmitForbidden   bool        // warning 200
	MaxOneToOne         int         // payload octets, warning 202; zero is no limit
	SendTo, ReceiveFrom []mcdata.ID // warnings 229 and 230; empty allows all
	ImplicitGroups      []mcdata.ID // affiliated at service authorisation

	EmergencyForbidden, PerilForbidden bool // warnings 233 and 236
	// These keep the user from cancelling a one-to-one emergency, and a group's imminent peril.
	CancelPrivateForbidden, CancelPerilForbidden bool
	// MayRelease lets the user release others' communications (TS 24.282 13.2.5, 13.2.6).
	MayRelease bool
}

// Environment is what a server is given for its whole life.
type Environment struct {
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	Listen  []sipnet.Address
	// MediaListen is as in [mcnet.Options].
	MediaListen []sipnet.Address
	// FileDir is a folder for the media storage function alone. Without one no file can be stored.
	FileDir string
	// HTTP, if valid, is where that function listens: with the server's certificate if HTTPS is set.
	HTTP  netip.AddrPort
	HTTPS bool
}
