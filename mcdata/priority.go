package mcdata

// Priority is the condition of a communication (TS 24.282 6.3.7). Greater is more urgent.
type Priority uint8

// The priorities. Only a group communication can be one of imminent peril.
const (
	Normal Priority = iota
	ImminentPeril
	Emergency
)

func (p Priority) String() string {
	switch p {
	case Emergency:
		return "EMERGENCY"
	case ImminentPeril:
		return "IMMINENT PERIL"
	default:
		return "normal"
	}
}
