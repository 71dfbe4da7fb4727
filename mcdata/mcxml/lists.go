package mcxml

import (
	"errors"

	"github.com/iwfd/iwfd/mcdata"
)

const nsLists = "urn:ietf:params:xml:ns:resource-lists"

// DecodeResourceLists returns the entries of an application/resource-lists+xml
// document (RFC 4826) in their order, with those of nested lists. Without an
// error the result is never nil. A reference to entries held elsewhere is
// refused, since ignoring it would lose recipients.
func DecodeResourceLists(document []byte) ([]mcdata.ID, error) {
	return decode(document, nsLists, "resource-lists", func(ids *[]mcdata.ID, root *element) error {
		*ids = []mcdata.ID{}
		return readList(ids, root)
	})
}

func readList(ids *[]mcdata.ID, list *element) error {
	for i := range list.children {
		e := &list.children[i]
		if !e.in(nsLists) {
			continue
		}
		switch e.name {
		case "list":
			if err := readList(ids, e); err != nil {
				return err
			}
		case "entry":
			id, err := mcdata.ParseID(e.attribute("uri"))
			if err != nil {
				return err
			}
			*ids = append(*ids, id)
		case "entry-ref", "external":
			return errors.New("references to other lists are not supported")
		}
	}
	return nil
}

// EncodeResourceLists returns a document with one list of the entries.
func EncodeResourceLists(ids []mcdata.ID) []byte {
	w := newWriter(160 + 64*len(ids))
	w.markup(`<resource-lists xmlns="` + nsLists + `"><list>`)
	for _, id := range ids {
		w.markup("<entry")
		w.attribute("uri", string(id))
		w.markup("/>")
	}
	w.markup("</list></resource-lists>")
	return w
}
