package mcnet

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// The SIP status codes that MCData procedures name.
const (
	OK               = 200
	Accepted         = 202
	BadRequest       = 400
	Forbidden        = 403
	NotFound         = 404
	NotAllowed       = 405
	TooLarge         = 413
	UnsupportedMedia = 415
	IntervalTooBrief = 423
	Unavailable      = 480
	NoSuchDialog     = 481
	BusyHere         = 486
	NotAcceptable    = 488
	BadEvent         = 489
	ServerError      = 500
	Overloaded       = 503
)

// retryAfter is the wait, in seconds, asked of a sender that was refused for load.
const retryAfter = "5"

// maxReason keeps a Warning header short, whatever a sender's input put in it.
const maxReason = 200

// Refusal is an error that carries its SIP answer.
type Refusal struct {
	Status  int
	Warning mcdata.Warning
	Reason  string // for people, where no Warning says it
	Headers sipnet.Headers
	Info    *mcxml.Info
	Cause   error // behind a Warning; for the operator, and never sent
}

// Refuse returns a refusal with one of the standard's warnings.
func Refuse(status int, warning mcdata.Warning) *Refusal {
	return &Refusal{Status: status, Warning: warning}
}

// Because returns a refusal for which the standard has no warning.
func Because(status int, reason string) *Refusal { return &Refusal{Status: status, Reason: reason} }

// Busy returns the refusal for lack of resources, which asks for a retry.
func Busy(reason string) *Refusal {
	return &Refusal{Status: ServerError, Reason: reason, Headers: sipnet.Headers{{Name: "Retry-After", Value: retryAfter}}}
}

// MethodNotAllowed returns the refusal of a method that is not among those allowed.
func MethodNotAllowed(allowed string) *Refusal {
	return &Refusal{Status: NotAllowed, Reason: "method not served", Headers: sipnet.Headers{{Name: "Allow", Value: allowed}}}
}

// RefusalOf returns the answer that an error calls for.
func RefusalOf(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	if errors.Is(err, store.ErrDisk) {
		return Busy(store.ErrDisk.Error()) // the file's path is not the peer's business
	}
	if errors.Is(err, outbox.ErrFull) || errors.Is(err, store.ErrClosed) {
		return Busy(err.Error())
	}
	return Because(ServerError, err.Error())
}

// RefusalIn returns the refusal that a response is, or nil for a success.
func RefusalIn(res sipnet.Response) error {
	if res.Status < 300 {
		return nil
	}
	warnings := strings.Join(res.Headers.All("Warning"), ", ")
	r := &Refusal{Status: res.Status, Reason: printable(res.Reason + " " + warnings)}
	r.Warning, _ = mcdata.ParseWarning(warnings)
	if set, err := bodies.Decode(res.ContentType, res.Body); err == nil {
		r.Info = set.Info
	}
	return r
}

// Warns reports whether err is a refusal with the warning.
func Warns(err error, warning mcdata.Warning) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && r.Warning == warning
}

// Temporary reports whether the same request may succeed later.
func Temporary(err error) bool {
	r, refused := errors.AsType[*Refusal](err)
	if !refused {
		return !errors.Is(err, sipnet.ErrInvalid) && !errors.Is(err, sipnet.ErrTooLarge)
	}
	switch r.Status {
	case 408, Unavailable, BusyHere, 491, ServerError, 502, Overloaded, 504:
		return true
	default:
		return false
	}
}

func (r *Refusal) Error() string {
	if r.Cause != nil {
		return fmt.Sprintf("%d, warning %v (%s)", r.Status, r.Warning, printable(r.Cause.Error()))
	}
	if r.Warning != 0 {
		return fmt.Sprintf("%d, warning %v", r.Status, r.Warning)
	}
	return fmt.Sprintf("%d %s", r.Status, r.Reason)
}

// Response returns the answer, with a Warning from host (TS 29.582 4.7.1).
func (r *Refusal) Response(host string) sipnet.Response {
	warning := r.Warning.Header(host)
	if warning == "" {
		warning = fmt.Sprintf(`399 %s "%s"`, host, printable(r.Reason))
	}
	res := sipnet.Response{Status: r.Status, Headers: append(sipnet.Headers{{Name: "Warning", Value: warning}}, r.Headers...)}
	if r.Info != nil {
		res.ContentType, res.Body = bodies.Set{Info: r.Info}.Encode()
	}
	return res
}

// printable makes text safe in a quoted string, a log and a terminal.
func printable(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r == '\\' || r > unicode.MaxASCII || !unicode.IsPrint(r):
			return '?'
		default:
			return r
		}
	}, text[:min(len(text), maxReason)]))
}
