package tetrasds

import (
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
)

// Keys are the options that both TETRA link types embed in their own. They have
// no methods, which embedding would export.
type Keys struct {
	MaxOctets    int           `toml:"max_octets" min:"32" max:"255"`
	ReportWithin time.Duration `toml:"report_within" min:"1s" max:"24h"`

	EmergencyCallPriority int    `toml:"emergency_call_priority" min:"0" max:"15"`
	GSM7Packing           string `toml:"gsm7_packing" oneof:"gsm,fields"`
	ConcatInnerHeader     bool   `toml:"concat_inner_header"`
	LIPTimeUTC            bool   `toml:"lip_time_utc"`
}

// DefaultKeys returns the values of the keys that are not given.
func DefaultKeys(reportWithin time.Duration) Keys {
	return Keys{MaxOctets: 130, ReportWithin: reportWithin, EmergencyCallPriority: 15, GSM7Packing: "gsm"}
}

// Dialect settles what no public source does.
type Dialect struct {
	Packing tetra.Packing
	// InnerHeader means that a concatenated SDS holds an SDS-TL header of its own.
	InnerHeader bool
	// TimeIsUTC lets the time in a long location report give the fix's age.
	TimeIsUTC bool
	// EmergencyCall is the lowest priority of an emergency call; 0 ignores calls.
	EmergencyCall int
	// ReadAsked is set behind base stations that rewrite reports, and says
	// whether a read report was asked for. They write "consumed" for a full memory
	// and for giving up, and "received report acknowledged" for unsupported.
	ReadAsked func(radio lmr.ID, ref lmr.Ref) bool
}

// DialectOf returns the dialect that the keys choose.
func DialectOf(k Keys) Dialect {
	d := Dialect{InnerHeader: k.ConcatInnerHeader, TimeIsUTC: k.LIPTimeUTC, EmergencyCall: k.EmergencyCallPriority}
	if k.GSM7Packing == "fields" {
		d.Packing = tetra.PackingFields
	}
	return d
}
