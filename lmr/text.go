package lmr

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
)

// ErrTooLong is returned for a text that needs more parts than the link allows.
var ErrTooLong = errors.New("text is too long for the radio network")

// Room is how much text fits a frame.
type Room struct {
	Narrow int // characters of ISO 8859-1
	Wide   int // 16-bit units of UCS-2
}

// TextLimits is how much text a link can carry.
type TextLimits struct {
	Whole Room // in a text that is not split
	Part  Room // in each part of one that is
	Parts int  // at most 255
}

// Split cuts text into as few frames as the limits allow, between characters.
// It chooses ISO 8859-1 if that holds the whole text, and UCS-2 otherwise.
func (l TextLimits) Split(text string) ([]Text, error) {
	wide := strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxLatin1 })
	whole, room := l.Whole.Narrow, l.Part.Narrow
	if wide {
		whole, room = l.Whole.Wide, l.Part.Wide
	}
	if fit(text, whole) == len(text) {
		return []Text{{Text: text, Wide: wide}}, nil
	}
	var parts []Text
	for text != "" {
		n := fit(text, room)
		if n == 0 || len(parts) >= l.Parts {
			return nil, fmt.Errorf("%w: more than %d parts of %d characters", ErrTooLong, l.Parts, room)
		}
		parts = append(parts, Text{Text: text[:n], Wide: wide})
		text = text[n:]
	}
	return parts, nil
}

// fit returns the length in octets of the longest start of text that takes at
// most room 16-bit units. A surrogate pair stays together.
func fit(text string, room int) int {
	for i, r := range text {
		if room -= utf16.RuneLen(r); room < 0 {
			return i
		}
	}
	return len(text)
}
