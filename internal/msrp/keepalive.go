package msrp

import (
	"context"
	"strings"
)

// KeepAlive sends an empty SEND (RFC 4975 7.1), which counts as traffic at both ends
// and is not passed to the peer's owner.
func (s *Session) KeepAlive(ctx context.Context) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	return s.send(ctx, Outgoing{Body: strings.NewReader("")})
}
