package mcxml

import (
	"errors"
	"strconv"

	"github.com/iwfd/iwfd/mcdata"
)

const (
	nsSettings   = "urn:oma:params:xml:ns:poc:poc-settings"
	nsMCSettings = "urn:3gpp:mcsSettings:1.0"
)

// Settings is the application/poc-settings+xml document (RFC 4354) that a
// client publishes to be authorised (TS 24.282 7.2.2).
type Settings struct {
	Client  mcdata.ClientID
	Profile uint8 // the index of the selected user profile
}

// DecodeSettings checks that a document is well formed, and returns what its
// first entity states. All of that is optional.
func DecodeSettings(document []byte) (Settings, error) {
	return decode(document, nsSettings, "poc-settings", func(s *Settings, root *element) error {
		entity := root.child(nsSettings, "entity")
		if entity == nil {
			return nil
		}
		s.Client = clientID(entity.attribute("id"))
		selected := entity.child(nsMCSettings, "selected-user-profile-index")
		if selected == nil {
			return nil
		}
		text, err := selected.value(nsMCSettings, wrapIndex)
		if err != nil || text == "" {
			return err
		}
		index, err := strconv.ParseUint(text, 10, 8)
		if err != nil {
			return errors.New("the user profile index is not a number from 0 to 255")
		}
		s.Profile = uint8(index)
		return nil
	})
}

// Encode returns the document.
func (s Settings) Encode() []byte {
	w := newWriter(448)
	w.markup(`<poc-settings xmlns="` + nsSettings + `" xmlns:mcs10Set="` + nsMCSettings + `"><entity`)
	w.attribute("id", string(s.Client))
	w.markup("><mcs10Set:selected-user-profile-index>")
	w.leaf("mcs10Set:"+wrapIndex, strconv.Itoa(int(s.Profile)))
	w.markup("</mcs10Set:selected-user-profile-index></entity></poc-settings>")
	return w
}
