package at

import (
	"errors"
	"fmt"
	"strings"

	"github.com/iwfd/iwfd/lmr/tetra"
)

const (
	// maxLine is twice the longest data line. Of a longer line only the end is
	// kept, which is where a good line would follow noise.
	maxLine = 1024
	// maxBetween is how many known lines may stand between +CTSDSR and its data.
	maxBetween = 2
)

// Scanner finds the lines in a terminal's output. It joins +CTSDSR to its data,
// and names the bare lines that continue a list. Noise and half-finished
// messages cost nothing that follows them. The zero Scanner is ready for use.
type Scanner struct {
	text    []byte
	header  *Received // awaiting its data
	between int
	list    Line // the Numbers or Groups that a bare line would continue
}

// Scan takes the next octets and returns the lines that they complete.
func (s *Scanner) Scan(octets []byte) []Line {
	var lines []Line
	for _, b := range octets {
		if b != '\r' && b != '\n' {
			if len(s.text) == 2*maxLine {
				s.text = append(s.text[:0], s.text[maxLine:]...)
			}
			s.text = append(s.text, b)
			continue
		}
		if text := trim(string(s.text)); text != "" {
			lines = s.take(lines, text)
		}
		s.text = s.text[:0]
	}
	return lines
}

func (s *Scanner) take(lines []Line, text string) []Line {
	if s.header != nil && strings.Trim(text, "0123456789ABCDEFabcdef") == "" {
		return append(lines, s.finish(text))
	}
	line := Parse(text)
	if line == (Unknown{}) {
		line = s.continued(text)
	}
	switch line.(type) {
	case Numbers, Groups:
		s.list = line
	case OK, Error:
		s.list = nil
	case Received, Broken, Unknown:
		// Data after any of these could be another message's.
		s.between = maxBetween
	}
	if s.between++; s.header != nil && s.between > maxBetween {
		lines = append(lines, Broken{fmt.Errorf("+CTSDSR from %d: %w", s.header.From.SSI, errNoData)})
		s.header = nil
	}
	if header, ok := line.(Received); ok {
		s.header, s.between = &header, 0
		return lines
	}
	return append(lines, line)
}

var errNoData = errors.New("its data never came")

func (s *Scanner) finish(digits string) Line {
	r := *s.header
	s.header = nil
	var err error
	if r.Data, err = tetra.ParseHex(digits, r.Bits); err != nil {
		return Broken{fmt.Errorf("+CTSDSR from %d: %w", r.From.SSI, err)}
	}
	return r
}

func (s *Scanner) continued(text string) Line {
	f := split(text)
	if entries := f.entries(); f.err == nil && len(entries) > 0 {
		switch s.list.(type) {
		case Numbers:
			return Numbers(entries)
		case Groups:
			return Groups(entries)
		}
	}
	return Unknown{}
}
