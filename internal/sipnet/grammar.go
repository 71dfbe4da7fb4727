package sipnet

import "strings"

// index finds the first sep outside quotes and angle brackets, or gives -1.
func index(s string, sep byte) int {
	if strings.IndexByte(s, sep) < 0 {
		return -1
	}
	var closer byte
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case closer == '"' && c == '\\':
			i++
		case closer != 0:
			if c == closer {
				closer = 0
			}
		case c == sep:
			return i
		case c == '"':
			closer = '"'
		case c == '<':
			closer = '>'
		}
	}
	return -1
}

// cut splits s at index(s, sep) and trims both sides.
func cut(s string, sep byte) (before, after string) {
	if i := index(s, sep); i >= 0 {
		return strings.TrimSpace(s[:i]), strings.TrimSpace(s[i+1:])
	}
	return strings.TrimSpace(s), ""
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	s = s[1 : len(s)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	plain := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		plain = append(plain, s[i])
	}
	return string(plain)
}

const digits = "0123456789"

// madeOf reports whether s is one or more ASCII letters, digits and marks.
func madeOf(s, marks string) bool {
	for i := range len(s) {
		c := s[i]
		if (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') && strings.IndexByte(marks, c) < 0 {
			return false
		}
	}
	return s != ""
}

// isToken follows RFC 3261 25.1.
func isToken(s string) bool { return madeOf(s, "-.!%*_+`'~") }

// isWord reports whether s is one or more visible characters, none in except.
func isWord(s, except string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] == 0x7f {
			return false
		}
	}
	return s != "" && !strings.ContainsAny(s, except)
}

// isURI checks only that s has a scheme and cannot break out of its brackets.
func isURI(s string) bool {
	scheme, rest, _ := strings.Cut(s, ":")
	return madeOf(scheme, "+-.") && isWord(rest, `<>"`)
}

// isTag is wider than a token, since some peers make tags with base 64.
func isTag(s string) bool { return isWord(s, `<>";,`) }

// isLine reports whether s can stand in a header without ending it.
func isLine(s string) bool {
	return strings.IndexByte(s, '\r') < 0 && strings.IndexByte(s, '\n') < 0 && strings.IndexByte(s, 0) < 0
}
