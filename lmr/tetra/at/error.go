package at

import "fmt"

// Error is the code of a +CME ERROR. These are TETRA's meanings, not GSM's.
type Error int

// The errors with a use of their own.
const (
	ErrPlain         Error = -1 // ERROR, without a code
	ErrNotAllowed    Error = 3
	ErrUnsupported   Error = 4
	ErrTooLong       Error = 24
	ErrNoService     Error = 30
	ErrSyntax        Error = 35
	ErrAlreadyRouted Error = 38
)

// Remedy is what to do about an [Error] that answers a send.
type Remedy uint8

const (
	// Retry means that the same message may go through later.
	Retry Remedy = iota
	// Hold means that the terminal can send nothing just now.
	Hold
	// Restart means that terminal and computer are out of step.
	Restart
	// GiveUp means that the message will always be refused.
	GiveUp
)

type meaning struct {
	text   string
	remedy Remedy
}

var meanings = map[Error]meaning{
	0:  {"could not send over the air", Retry},
	1:  {"no reliable link to the computer", Restart},
	2:  {"the link is in use", Restart},
	3:  {"not allowed in the present state", Retry},
	4:  {"not supported", GiveUp},
	20: {"message store full", Retry},
	21: {"bad message index", Retry},
	22: {"no such message", Retry},
	23: {"message store failure", Retry},
	24: {"too long", GiveUp},
	25: {"invalid characters", GiveUp},
	26: {"number too long", GiveUp},
	27: {"invalid number", GiveUp},
	30: {"out of service", Hold},
	31: {"the network did not acknowledge", Retry},
	32: {"the data cannot be decoded", GiveUp},
	33: {"wrong type of parameter", GiveUp},
	34: {"parameter out of range", GiveUp},
	35: {"syntax error", GiveUp},
	36: {"data without a command", Restart},
	37: {"the data never came", Restart},
	38: {"protocol already registered", Retry},
	39: {"protocol table full", Retry},
	40: {"not possible in direct mode", GiveUp},
	41: {"transmit inhibit is on", Hold},
	42: {"busy signalling", Retry},
	43: {"not possible in trunked mode", GiveUp},
	44: {"unknown parameter", GiveUp},
}

func (e Error) meaning() meaning {
	if m, ok := meanings[e]; ok {
		return m
	}
	if e == 5 || (e >= 10 && e <= 18) {
		return meaning{"SIM or PIN trouble", Hold}
	}
	return meaning{"unknown error", Retry}
}

// Remedy says what to do about the error.
func (e Error) Remedy() Remedy { return e.meaning().remedy }

func (e Error) Error() string {
	if e == ErrPlain {
		return "the radio said ERROR"
	}
	return fmt.Sprintf("%s (+CME ERROR: %d)", e.meaning().text, int(e))
}
