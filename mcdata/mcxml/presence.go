package mcxml

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/mcdata"
)

const (
	nsPIDF     = "urn:ietf:params:xml:ns:pidf"
	nsPresence = "urn:3gpp:ns:mcdataPresInfo:1.0"
)

// Presence is an application/pidf+xml document of affiliations (TS 24.282 8.4.1).
//
// In the per-user form Entity is a user, each tuple is one of the user's
// clients, and each affiliation names a Group. In the per-group form Entity is a
// group, each tuple is a user, and each affiliation names a Client.
type Presence struct {
	Entity mcdata.ID
	PID    string // p-id: identifies the PUBLISH request, and may be empty
	Tuples []Tuple
}

// Tuple holds the affiliations of one client or user.
type Tuple struct {
	ID           string // a client ID or a user's ID, as it was spelt
	Affiliations []Affiliation
}

// Affiliation is one affiliation element. A zero field is an absent attribute.
type Affiliation struct {
	Group   mcdata.ID
	Client  mcdata.ClientID
	Status  Status
	Expires time.Time // sent to the second
}

// Status is the state of an affiliation.
type Status string

// The states of an affiliation.
const (
	Affiliating   Status = "affiliating"
	Affiliated    Status = "affiliated"
	Deaffiliating Status = "deaffiliating"
)

func (s Status) valid() bool { return s == Affiliating || s == Affiliated || s == Deaffiliating }

// Is reports whether the tuple is that of the client or user, however the URI is spelt.
func (t Tuple) Is(id string) bool {
	if t.ID == id {
		return true
	}
	if uri := canonicalURI(id); !strings.HasPrefix(uri, "urn:") {
		return uri != "" && uri == canonicalURI(t.ID)
	}
	return strings.EqualFold(t.ID, id) // the digits of a UUID have no case
}

// DecodePresence decodes either form. The affiliations of other services, such
// as MCPTT, are ignored.
func DecodePresence(document []byte) (Presence, error) {
	return decode(document, nsPIDF, "presence", (*Presence).read)
}

func (p *Presence) read(root *element) (err error) {
	if p.Entity, err = mcdata.ParseID(root.attribute("entity")); err != nil {
		return fmt.Errorf("entity: %w", err)
	}
	if pid := root.child(nsPresence, "p-id"); pid != nil {
		p.PID = strings.Clone(pid.text)
	}
	for e := range root.all(nsPIDF, "tuple") {
		t := Tuple{ID: strings.Clone(e.attribute("id"))}
		// The text puts affiliations in the status, the schema's comment in the tuple.
		for _, parent := range append(slices.Collect(e.all(nsPIDF, "status")), e) {
			for e := range parent.all(nsPresence, "affiliation") {
				a, err := readAffiliation(e)
				if err != nil {
					return fmt.Errorf("affiliation: %w", err)
				}
				t.Affiliations = append(t.Affiliations, a)
			}
		}
		p.Tuples = append(p.Tuples, t)
	}
	return nil
}

func readAffiliation(e *element) (a Affiliation, err error) {
	a.Client = clientID(e.attribute("client"))
	if a.Status = Status(strings.Clone(e.attribute("status"))); a.Status != "" && !a.Status.valid() {
		return a, fmt.Errorf("unknown status %.40q", a.Status)
	}
	if text := e.attribute("expires"); text != "" {
		if a.Expires, err = time.Parse(time.RFC3339, text); err != nil {
			a.Expires, err = time.Parse(time.RFC3339, text+"Z") // xs:dateTime needs no zone
		}
		if err != nil {
			return a, fmt.Errorf("expires %.40q is no date and time", text)
		}
		a.Expires = a.Expires.UTC()
	}
	a.Group, err = optionalID(e.attribute("group"))
	return a, err
}

// Encode returns the document.
func (p Presence) Encode() []byte {
	w := newWriter(512)
	w.markup(`<presence xmlns="` + nsPIDF + `" xmlns:mcdataPI10="` + nsPresence + `"`)
	w.attribute("entity", string(p.Entity))
	w.markup(">")
	for _, t := range p.Tuples {
		w.markup("<tuple")
		w.attribute("id", t.ID)
		w.markup("><status>")
		for _, a := range t.Affiliations {
			a.write(&w)
		}
		w.markup("</status></tuple>")
	}
	w.leaf("mcdataPI10:p-id", p.PID)
	w.markup("</presence>")
	return w
}

// lastSecond is the latest time with a year of four digits.
var lastSecond = time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC)

func (a Affiliation) write(w *writer) {
	w.markup("<mcdataPI10:affiliation")
	w.optionalAttribute("group", string(a.Group))
	w.optionalAttribute("client", string(a.Client))
	if a.Status.valid() {
		w.attribute("status", string(a.Status))
	}
	if a.Expires.After(lastSecond) {
		a.Expires = lastSecond
	}
	if a.Expires.After(time.Time{}) {
		w.attribute("expires", a.Expires.UTC().Format(time.RFC3339))
	}
	w.markup("/>")
}
