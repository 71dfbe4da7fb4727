package sipnet

// Ended returns a channel that is closed when the request's connection ends, or nil
// for UDP. Two requests have the same channel only if they have the same connection.
func (in *Incoming) Ended() <-chan struct{} {
	if in.flow.stream == nil {
		return nil
	}
	return in.flow.stream.ended
}
