package server

import (
	"crypto"
	"log/slog"
	"net/netip"
	"time"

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

	// MaxSignalling and MaxOneToOne limit the payload, in octets, of any SDS
	// (warning 203) and of a one-to-one SDS (warning 218). Zero is no limit.
	MaxSignalling, MaxOneToOne int
	// MaxAuthorisations limits a user's clients (warning 228), and
	// MaxAffiliations a user's groups (N2).
	MaxAuthorisations, MaxAffiliations int
	// Redeliver is TDP1, the wait before an SDS that a client reported
	// UNDELIVERED is sent to it again.
	Redeliver time.Duration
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
}

// Environment is what a server is given for its whole life.
type Environment struct {
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	Listen  []sipnet.Address
}
