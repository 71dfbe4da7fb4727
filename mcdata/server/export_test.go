package server

import "time"

// SetAlertPatience replaces alertPatience, so that no test races it. Call it before Start.
func (s *Server) SetAlertPatience(d time.Duration) { s.patience = d }
