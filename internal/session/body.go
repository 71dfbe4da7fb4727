package session

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"strings"
)

const sdpType = "application/sdp"

func isSDP(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), sdpType)
}

// sdpIn returns the body, or the part of it, that is SDP, or nil.
func sdpIn(contentType string, body []byte) []byte {
	if isSDP(contentType) {
		return body
	}
	_, params, _ := mime.ParseMediaType(contentType) // without a boundary no part is found
	parts := multipart.NewReader(bytes.NewReader(body), params["boundary"])
	for part, err := parts.NextRawPart(); err == nil; part, err = parts.NextRawPart() {
		if isSDP(part.Header.Get("Content-Type")) {
			sdp, _ := io.ReadAll(part) // one that is cut off is the owner's to refuse
			return append(bytes.TrimRight(sdp, "\r\n"), "\r\n"...)
		}
	}
	return nil
}

// sameSDP compares whole descriptions, not versions, which some peers never change.
func sameSDP(a, b []byte) bool { return bytes.Equal(bytes.TrimSpace(a), bytes.TrimSpace(b)) }
