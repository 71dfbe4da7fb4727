package affiliation

// State is how far a user's affiliation to a group has come (TS 24.282 8.3.2.2).
type State string

// The states. The standard's "affiliating" is three here, which differ in what is awaited.
const (
	Deaffiliated  State = "deaffiliated"
	Implicit      State = "affiliating by alert" // awaits the answer to an emergency alert
	Affiliating   State = "affiliating"          // awaits the answer to a PUBLISH
	Accepted      State = "accepted"             // awaits a NOTIFY
	Affiliated    State = "affiliated"
	Deaffiliating State = "deaffiliating"
	forgotten     State = "forgotten"
)

type event uint8

const (
	joined        event = iota // the user wants the group
	left                       // and no longer does
	published                  // a PUBLISH was answered 2xx
	refused                    // or refused for good
	listed                     // a NOTIFY lists the user's client
	unlisted                   // or does not
	denied                     // or does not, and carries the p-id of our PUBLISH
	lost                       // the controlling function has forgotten us
	alertAccepted              // the alert that implied the affiliation was answered 2xx
	alertRefused
)

// transitions is TS 29.582 8.3.2.6, 8.3.2.7 and 8.3.2.12 to 8.3.2.14. An event
// that a state does not list changes nothing.
var transitions = map[State]map[event]State{
	Deaffiliated: {
		joined: Affiliating, lost: Affiliating, listed: Affiliated, left: Deaffiliating,
	},
	Implicit: {
		alertAccepted: Affiliated, alertRefused: forgotten, joined: Affiliating, lost: Affiliating, left: Deaffiliating,
	},
	Affiliating: {
		published: Accepted, alertAccepted: Accepted, listed: Affiliated, refused: Deaffiliated, denied: Deaffiliated,
		left: Deaffiliating,
	},
	Accepted: {
		listed: Affiliated, refused: Deaffiliated, denied: Deaffiliated, lost: Affiliating, left: Deaffiliating,
	},
	Affiliated: {
		unlisted: Deaffiliated, denied: Deaffiliated, refused: Deaffiliated, lost: Affiliating, left: Deaffiliating,
	},
	Deaffiliating: {
		published: forgotten, refused: forgotten, joined: Affiliating,
	},
}
