package bodies

import (
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// Set is the bodies of one message. A nil field is an absent body. Only what
// every procedure needs is decoded; the rest stays exact, to be relayed or given
// to package tlv or mcxml.
type Set struct {
	Info       *mcxml.Info
	Targets    []mcdata.ID // the entries of the resource lists
	Signalling [][]byte    // several when dispositions are aggregated

	Payload      []byte
	Location     []byte
	Presence     []byte
	Filter       []byte
	Interworking []byte

	Other []Part
}

// rawBody ties a field that holds one undecoded body to its media type.
type rawBody struct {
	mediaType string
	content   *[]byte
}

func (s *Set) rawBodies() [5]rawBody {
	return [...]rawBody{
		{TypePayload, &s.Payload},
		{TypeInterworking, &s.Interworking},
		{TypeLocation, &s.Location},
		{TypePresence, &s.Presence},
		{TypeFilter, &s.Filter},
	}
}

// Decode sorts the parts of a body by type. A second body where a Set has room
// for one is refused, not dropped. An error may wrap [ErrTooLarge] or
// [mcxml.ErrEncrypted].
func Decode(contentType string, body []byte) (Set, error) {
	parts, err := Split(contentType, body)
	if err != nil {
		return Set{}, err
	}
	var s Set
	for _, p := range parts {
		if err := s.add(p); err != nil {
			return Set{}, err
		}
	}
	return s, nil
}

func (s *Set) add(p Part) error {
	switch p.Type {
	case TypeInfo:
		if s.Info != nil {
			return errRepeated(p)
		}
		info, err := mcxml.DecodeInfo(p.Content)
		s.Info = &info
		return err
	case TypeResourceLists, "application/resource-lists": // as the standards often write it
		targets, err := mcxml.DecodeResourceLists(p.Content)
		if s.Targets != nil {
			targets = append(s.Targets, targets...)
		}
		s.Targets = targets
		return err
	case TypeSignalling:
		s.Signalling = append(s.Signalling, p.Content)
		return nil
	}
	for _, raw := range s.rawBodies() {
		if raw.mediaType == p.Type {
			if *raw.content != nil {
				return errRepeated(p)
			}
			*raw.content = p.Content
			return nil
		}
	}
	s.Other = append(s.Other, p)
	return nil
}

func errRepeated(p Part) error { return fmt.Errorf("more than one %s body", p.Type) }

// Find returns the content of the first of the Other parts that has the media
// type, or nil.
func (s Set) Find(mediaType string) []byte {
	if i := slices.IndexFunc(s.Other, func(p Part) bool { return p.Type == mediaType }); i >= 0 {
		return s.Other[i].Content
	}
	return nil
}

// Encode returns the Content-Type and body that carry the set.
func (s Set) Encode() (contentType string, body []byte) {
	parts := make([]Part, 0, 8)
	for _, p := range s.Other {
		if p.Type == TypeSDP { // comes first (TS 24.282 6.4)
			parts = append(parts, p)
		}
	}
	if s.Targets != nil {
		parts = append(parts, Part{Type: TypeResourceLists, Content: mcxml.EncodeResourceLists(s.Targets)})
	}
	if s.Info != nil {
		parts = append(parts, Part{Type: TypeInfo, Content: s.Info.Encode()})
	}
	for _, content := range s.Signalling {
		parts = append(parts, Part{Type: TypeSignalling, Content: content})
	}
	for _, raw := range s.rawBodies() {
		if *raw.content != nil {
			parts = append(parts, Part{Type: raw.mediaType, Content: *raw.content})
		}
	}
	for _, p := range s.Other {
		if p.Type != TypeSDP {
			parts = append(parts, p)
		}
	}
	return Join(parts)
}
