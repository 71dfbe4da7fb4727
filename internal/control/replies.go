package control

import "time"

// Health is a verdict in the convention of monitoring plug-ins.
type Health string

// The verdicts.
const (
	OK       Health = "ok"
	Warning  Health = "warning"
	Critical Health = "critical"
	Unknown  Health = "unknown" // the daemon could not be asked
)

// Code returns the exit status of a verdict.
func (h Health) Code() int {
	switch h {
	case OK:
		return 0
	case Warning:
		return 1
	case Critical:
		return 2
	default:
		return 3
	}
}

// Verdict is the start of a status, and all of it if the daemon cannot be asked.
type Verdict struct {
	Health   Health    `json:"health"`
	Problems []Problem `json:"problems"` // the worst first
}

// Problem is one reason for a verdict.
type Problem struct {
	Severity Health `json:"severity"`
	Text     string `json:"text"`
}

// Status is the daemon at a glance.
type Status struct {
	Verdict
	Version              string        `json:"version"`
	StartedAt            time.Time     `json:"started_at"`
	Stuck                string        `json:"stuck,omitempty"`                 // why the watchdog is not being fed
	CertificateExpiresAt time.Time     `json:"certificate_expires_at,omitzero"` // of our own TLS certificate
	Configuration        Configuration `json:"configuration"`
	Store                Store         `json:"store"`
	Links                []Link        `json:"links"`
	Peers                []Peer        `json:"peers"`
	Queues               []QueueLoad   `json:"queues"`
	Alerts               []Alert       `json:"alerts"`
}

// Configuration is the file in force.
type Configuration struct {
	File        string    `json:"file"`
	Summary     string    `json:"summary"`
	LoadedAt    time.Time `json:"loaded_at"`
	ReloadError string    `json:"reload_error,omitempty"` // of the last reload
}

// Store is the health of the state file.
type Store struct {
	File      string `json:"file"`
	Writable  bool   `json:"writable"`
	Reason    string `json:"reason,omitempty"`
	SizeBytes int64  `json:"size_bytes"`
	FreeBytes int64  `json:"free_bytes"` // on its file system
	Commits   uint64 `json:"commits"`    // since the start
}

// State says whether a link or a peer works.
type State string

// The states.
const (
	Up      State = "up"
	Down    State = "down"
	Untried State = "untried" // a peer that nothing has been sent to yet
)

// Link is a connection to a radio network.
type Link struct {
	Name    string    `json:"name"`
	Network string    `json:"network"`
	State   State     `json:"state"`
	Since   time.Time `json:"since"`
	Reason  string    `json:"reason,omitempty"`
}

// Part is the gateway or the embedded server.
type Part string

// The parts.
const (
	Gateway Part = "gateway"
	Server  Part = "server"
)

// Peer is another MCData system, as one part sees it.
type Peer struct {
	Name    string `json:"name"`
	Part    Part   `json:"part"`
	Address string `json:"address"` // in use
	State   State  `json:"state"`
	Reason  string `json:"reason,omitempty"` // of each address that does not answer
}

// QueueKind says where a queue leads.
type QueueKind string

// The kinds of queue.
const (
	ToNetwork  QueueKind = "network" // from the gateway to radios
	ToPeer     QueueKind = "peer"    // from the gateway to a peer
	FromServer QueueKind = "server"  // from the embedded server to a peer or its clients
)

// QueueLoad counts the messages of one queue. Each is in one count.
type QueueLoad struct {
	Name           string    `json:"name"`
	Kind           QueueKind `json:"kind"`
	Waiting        int       `json:"waiting"`
	Limit          int       `json:"limit"` // of Waiting
	Emergencies    int       `json:"emergencies"`
	AwaitingReport int       `json:"awaiting_report"`
	OldestSeconds  float64   `json:"oldest_seconds"` // of those not yet sent
}

// Position is a fix, in degrees north and east.
type Position struct {
	Latitude  float64   `json:"latitude"`
	Longitude float64   `json:"longitude"`
	At        time.Time `json:"at,omitzero"`
}

// Alerts are those outstanding, oldest first.
type Alerts struct {
	Alerts []Alert `json:"alerts"`
}

// Alert is an emergency of a radio, or of an MCData user.
type Alert struct {
	ID        string    `json:"id"`
	Network   string    `json:"network,omitempty"`
	Radio     uint32    `json:"radio,omitempty"`
	Name      string    `json:"name,omitempty"`
	MCDataID  string    `json:"mcdata_id,omitempty"`
	Group     string    `json:"group,omitempty"`
	Since     time.Time `json:"since"`
	Cause     string    `json:"cause,omitempty"`
	Position  *Position `json:"position,omitempty"`
	Confirmed bool      `json:"confirmed"`        // by the group's controlling function
	Reason    string    `json:"reason,omitempty"` // why it has not reached its group
}

// Cancelled is an alert that has left the list.
type Cancelled struct {
	Alert Alert `json:"alert"`
	// Cancelled is false for a user's alert in a peer's group, which only that peer can end.
	Cancelled bool `json:"cancelled"`
}

// Radios is a list by network and number.
type Radios struct {
	Radios    []Radio `json:"radios"`
	Truncated bool    `json:"truncated"`
}

// Radio is a configured radio.
type Radio struct {
	Network        string       `json:"network"`
	Number         uint32       `json:"number"`
	Name           string       `json:"name,omitempty"`
	MCDataID       string       `json:"mcdata_id"`
	EmergencyGroup string       `json:"emergency_group,omitempty"`
	Emergency      bool         `json:"emergency"`
	Groups         []Membership `json:"groups"`
	Position       *Position    `json:"position,omitempty"`
}

// Membership is a group that a radio should be in.
type Membership struct {
	Group string `json:"group"`
	State string `json:"state"` // affiliated, affiliating, deaffiliating or deaffiliated
}

// Groups is a list by ID.
type Groups struct {
	Groups    []Group `json:"groups"`
	Truncated bool    `json:"truncated"`
}

// Group is a group of the gateway's configuration.
type Group struct {
	MCDataID         string      `json:"mcdata_id"`
	Peer             string      `json:"peer,omitempty"` // where it is homed, unless in the gateway
	Talkgroups       []Talkgroup `json:"talkgroups"`
	Radios           int         `json:"radios"`
	RadiosAffiliated int         `json:"radios_affiliated"`
	UsersAffiliated  *int        `json:"users_affiliated,omitempty"` // only its home knows
}

// Talkgroup is a group's number on one network.
type Talkgroup struct {
	Network string `json:"network"`
	Number  uint32 `json:"number"`
}

// Queue is a list of messages, emergencies and then the oldest first.
type Queue struct {
	Entries   []Entry `json:"entries"`
	Truncated bool    `json:"truncated"`
}

// Entry is a message for one recipient.
type Entry struct {
	ID         string    `json:"id"`
	Queue      string    `json:"queue"`
	Kind       QueueKind `json:"kind"`
	State      string    `json:"state"` // waiting, sending or awaiting_report
	Emergency  bool      `json:"emergency"`
	MessageID  string    `json:"message_id,omitempty"`
	What       string    `json:"what"`
	From       string    `json:"from"`
	To         string    `json:"to"`
	AgeSeconds float64   `json:"age_seconds"`
	Reason     string    `json:"reason,omitempty"` // why the last attempt failed
}

// Dropped says what became of each entry that was named.
type Dropped struct {
	Dropped []string `json:"dropped"`
	Kept    []Kept   `json:"kept"`
}

// Kept is an entry that was not dropped.
type Kept struct {
	ID     string `json:"id"`
	Reason string `json:"reason"`
}

// Outcome is how far a test text has come.
type Outcome string

// The outcomes.
const (
	Queued      Outcome = "queued"
	Transmitted Outcome = "sent"      // and no report can come
	Delivered   Outcome = "delivered" // by the radio's own report
	Failed      Outcome = "failed"
	TimedOut    Outcome = "timed_out" // the wait; the text is still tried
)

// Sent is a test text.
type Sent struct {
	MessageID string  `json:"message_id"`
	Network   string  `json:"network"`
	To        string  `json:"to"`
	Outcome   Outcome `json:"outcome"`
	Reason    string  `json:"reason,omitempty"`
}

// Steps is a list, oldest first. If it is truncated, the oldest are missing.
type Steps struct {
	Steps     []Step `json:"steps"`
	Truncated bool   `json:"truncated"`
}

// Side is where the other party to a step is.
type Side string

// The sides.
const (
	RadioSide  Side = "radio"
	MCDataSide Side = "mcdata"
)

// Step is one thing that happened to a message.
type Step struct {
	At        time.Time `json:"at"`
	MessageID string    `json:"message_id,omitempty"`
	Event     string    `json:"event"`
	What      string    `json:"what"`
	From      string    `json:"from"`
	To        string    `json:"to"`
	Via       string    `json:"via,omitempty"`
	Side      Side      `json:"side,omitempty"`
	Detail    string    `json:"detail,omitempty"`
	Missed    int       `json:"missed,omitempty"` // steps before it that a slow watcher did not get
}

// Reloaded is the configuration that is now in force.
type Reloaded struct {
	Configuration Configuration `json:"configuration"`
	Warnings      []string      `json:"warnings"`
}
