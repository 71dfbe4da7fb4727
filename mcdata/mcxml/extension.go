package mcxml

import (
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/mcdata"
)

// Extension is an anyExt element of TS 24.282 D.1 that [Info] has no field for,
// kept so that a relay can pass it on. One whose name or value the standard does
// not allow is neither decoded nor encoded.
type Extension struct {
	Name string
	// Value has no wrapper. That of a participant list is the participants'
	// IDs with spaces between them, without display names.
	Value string
}

// extensionType is an element's type in the schema.
type extensionType struct {
	// canonical returns a valid spelling of a value, or "" if there is none.
	canonical func(string) string
	wrapper   string
}

const (
	wrapIndex = "user-profile-index"
	wrapEntry = "uri-entry"
)

var (
	xsBoolean  = extensionType{canonical: canonicalBoolean}
	xsString   = extensionType{canonical: trim}
	xsURI      = extensionType{canonical: canonicalURI}
	contentURI = extensionType{canonicalURI, wrapURI}
	idList     = extensionType{canonicalURIs, wrapEntry}
	storage    = oneOf("enable", "disable")
)

var extensionTypes = map[string]extensionType{
	"adhoc-additional-information":             xsString,
	"adhoc-alert-ind":                          xsBoolean,
	"adhoc-alert-ind-rcvd":                     xsBoolean,
	"adhoc-alert-participant-list":             idList,
	"adhoc-alert-participant-not-ack-list":     idList,
	"adhoc-emergency-ind":                      xsBoolean,
	"adhoc-grp-emg-alert-grp-ind":              xsBoolean,
	"application-data":                         xsString,
	"associated-group-id":                      xsString,
	"binding-fa-uri":                           xsURI,
	"binding-ind":                              xsBoolean,
	"call-participants-criteria":               xsString, // in D.1.3, though not in the schema
	"call-to-functional-alias-ind":             xsBoolean,
	"called-functional-alias-URI":              contentURI,
	"comn-participants-criteria":               xsString,
	"emergency-alert-area-ind":                 xsBoolean,
	"end-to-end-security":                      xsBoolean,
	"functional-alias-URI":                     contentURI,
	"group-geo-area-ind":                       xsBoolean,
	"location-of-functional-alias-URI":         contentURI,
	"migration-auth-result":                    {canonicalBoolean, wrapBoolean},
	"partner-mcdata-id":                        contentURI,
	"pre-established-session-ind":              xsBoolean,
	"preconfigured-group-id":                   xsURI,
	"primary-mcdata-id":                        contentURI,
	"response-type":                            xsString,
	"selected-user-profile-index":              {canonicalNumber, wrapIndex},
	"store-all-group-comms-in-msgstore":        xsBoolean,
	"store-all-private-comms-in-msgstore":      xsBoolean,
	"store-specific-group-comms-in-msgstore":   storage,
	"store-specific-private-comms-in-msgstore": storage,
	"unbinding-fa-uri":                         xsURI,
	"user-requested-priority":                  {canonical: canonicalNumber},
	"mcdata-communication-state": oneOf(
		"establish-request", "establish-success", "establish-fail", "terminate-request", "terminated"),
}

// readExtension takes e, whose value as a simple element is text.
func readExtension(e *element, text string) (Extension, bool) {
	t, known := extensionTypes[e.name]
	if !known {
		return Extension{}, false
	}
	if index := e.child(nsInfo, wrapIndex); index != nil && t.wrapper == wrapIndex {
		text = index.text
	}
	if t.wrapper == wrapEntry {
		var uris []string
		for entry := range e.all(nsInfo, "entry") {
			if uri := entry.child(nsInfo, wrapEntry); uri != nil {
				uris = append(uris, uri.text)
			}
		}
		text = strings.Join(uris, " ")
	}
	x := Extension{Name: e.name, Value: t.canonical(text)}
	return x, x.Value != ""
}

func (x Extension) write(w *writer) {
	t, known := extensionTypes[x.Name]
	if !known {
		return
	}
	switch value := t.canonical(x.Value); {
	case value == "" || t.wrapper == "":
		w.leaf(x.Name, value)
	case t.wrapper == wrapIndex:
		w.markup("<", x.Name, ">")
		w.leaf(wrapIndex, value)
		w.markup("</", x.Name, ">")
	case t.wrapper == wrapEntry:
		w.markup("<", x.Name, ">")
		for uri := range strings.FieldsSeq(value) {
			w.markup("<entry>")
			w.leaf(wrapEntry, uri)
			w.markup("</entry>")
		}
		w.markup("</", x.Name, ">")
	default:
		w.wrapped(x.Name, t.wrapper, value)
	}
}

func canonicalBoolean(s string) string {
	flag, _ := parseFlag(s)
	return flag.String()
}

func canonicalURI(s string) string {
	id, _ := mcdata.ParseID(s)
	return string(id)
}

func canonicalURIs(s string) string {
	var uris []string
	for field := range strings.FieldsSeq(s) {
		if uri := canonicalURI(field); uri != "" {
			uris = append(uris, uri)
		}
	}
	return strings.Join(uris, " ")
}

func canonicalNumber(s string) string {
	n, err := strconv.ParseUint(strings.TrimPrefix(s, "+"), 10, 64)
	if err != nil {
		return ""
	}
	return strconv.FormatUint(n, 10)
}

func oneOf(values ...string) extensionType {
	return extensionType{canonical: func(s string) string {
		if slices.Contains(values, s) {
			return s
		}
		return ""
	}}
}
