// Package control is the protocol between iwfctl and a running iwfd: JSON over
// HTTP over a Unix socket. Whoever can open the socket may do everything, so only
// the service's user and group can.
//
// A [Call] has one reply, and a [Stream] goes on until either side ends it. The
// types of the replies are what iwfctl --json prints: a field may be added, but
// never renamed, removed or given another meaning. Times are RFC 3339, and a
// list is never null.
//
// A request has at most 64 KiB, a reply 256 MiB and [MaxRows] rows. The daemon
// serves 32 requests at once, and hangs up on a client that stops reading for 10 s.
package control

import "time"

// MaxRows is the most rows of a list that one reply holds.
const MaxRows = 100_000

const (
	maxRequest  = 64 << 10
	maxReply    = 256 << 20
	maxRequests = 32
	stallAfter  = 10 * time.Second
)

// Call is a request of type Q that has one reply of type R.
type Call[Q, R any] struct{ path string }

// Stream is a request of type Q whose reply is octets.
type Stream[Q any] struct{ path string }

// None is the request of a call that needs none.
type None struct{}

// The requests.
var (
	GetStatus   = Call[None, Status]{"/v1/status"}
	ListRadios  = Call[RadioQuery, Radios]{"/v1/radios"}
	ListGroups  = Call[Page, Groups]{"/v1/groups"}
	ListQueue   = Call[QueueQuery, Queue]{"/v1/queue"}
	Drop        = Call[DropRequest, Dropped]{"/v1/queue/drop"}
	ListAlerts  = Call[None, Alerts]{"/v1/alerts"}
	CancelAlert = Call[CancelRequest, Cancelled]{"/v1/alerts/cancel"}
	Send        = Call[SendRequest, Sent]{"/v1/send"}
	Trace       = Call[TraceQuery, Steps]{"/v1/trace"}
	Reload      = Call[None, Reloaded]{"/v1/reload"}
	// Watch is a [Step] on each line.
	Watch = Stream[Subject]{"/v1/watch"}
	// Backup is a copy of the store.
	Backup = Stream[None]{"/v1/backup"}
)

// Page bounds a list.
type Page struct {
	Limit int `json:"limit"`
}

// Rows returns the limit, where zero and too much both mean [MaxRows].
func (p Page) Rows() int {
	if p.Limit <= 0 {
		return MaxRows
	}
	return min(p.Limit, MaxRows)
}

// RadioQuery selects radios. Each field that is set must match.
type RadioQuery struct {
	Page
	// Match is a number, a range of numbers, or part of a name or an MCData ID.
	Match   string `json:"match"`
	Network string `json:"network"`
	Group   string `json:"group"`
	Located bool   `json:"located"`
}

// QueueQuery selects the messages of one queue, or of all.
type QueueQuery struct {
	Page
	Queue string `json:"queue"`
}

// DropRequest names messages, or else a queue to empty.
type DropRequest struct {
	IDs         []string `json:"ids"`
	Queue       string   `json:"queue"`
	Emergencies bool     `json:"emergencies"` // may be dropped too
}

// CancelRequest names an alert by its ID, or by its caller if that has only one.
type CancelRequest struct {
	Alert string `json:"alert"`
}

// SendRequest is a test text.
type SendRequest struct {
	To          string  `json:"to"`
	Network     string  `json:"network"`
	Text        string  `json:"text"`
	WaitSeconds float64 `json:"wait_seconds"` // for its fate; at most MaxWait
}

// MaxWait is the longest wait for the fate of a test text.
const MaxWait = time.Hour

// Subject selects steps: all, or a message's by the start of its ID, or those
// that name a number or an MCData ID.
type Subject struct {
	Name    string `json:"name"`
	Network string `json:"network"` // of the number
}

// TraceQuery asks for the newest steps of a subject.
type TraceQuery struct {
	Page
	Subject
}
