package server

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"time"

	"github.com/icholy/digest"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	// So many challenges may be outstanding, each for so long. Only a valid token gets one.
	maxChallenges  = 10_000
	challengeLasts = time.Minute
	unauthorised   = 401
)

// digestAlgorithms are offered in this order (RFC 8760 2.4).
var digestAlgorithms = []string{"SHA-256", "MD5"}

// challenged is who was given a nonce. It is good for one answer, from there.
type challenged struct {
	origin origin
	user   mcdata.ID
}

var (
	errNoPassword    = errors.New("the user has no password")
	errWrongPassword = errors.New("the digest is wrong")
)

// authenticate is RFC 3261 22.4, for a direct client whose token holds. It returns
// the challenge to answer with, or neither that nor an error if the client may go on.
func (s *Server) authenticate(r *mcnet.Request, b *binding) (challenge *sipnet.Response, err error) {
	p := s.policy.Load()
	password := p.users[b.User].Password
	switch {
	case !b.Origin.direct() || password == "" && !p.options.RequireDigest:
		return nil, nil
	case password == "":
		return nil, errNoPassword
	}
	who := challenged{b.Origin, b.User}
	answer, err := digest.ParseCredentials(r.Headers.Get("Authorization"))
	if err != nil || answer.Realm != p.options.Domain || answer.Response == "" { // as in the first REGISTER of TS 24.229 5.1.1.2.3
		return s.challenge(who, false), nil //nolint:nilerr // no credentials call for a challenge
	}
	if !isRight(answer, r, b.User, password) {
		return nil, errWrongPassword
	}
	if to, _ := s.nonces.Take(answer.Nonce); to != who {
		return s.challenge(who, true), nil
	}
	b.Digested = true
	return nil, nil
}

func isRight(answer *digest.Credentials, r *mcnet.Request, user mcdata.ID, password string) bool {
	if answer.URI != r.URI || answer.QOP != "auth" || answer.Username != user.User() && answer.Username != user.User()+"@"+user.Domain() {
		return false
	}
	right, err := digest.Digest(
		&digest.Challenge{Realm: answer.Realm, Nonce: answer.Nonce, Algorithm: answer.Algorithm, QOP: []string{answer.QOP}},
		digest.Options{Method: r.Method, URI: r.URI, Count: answer.Nc, Cnonce: answer.Cnonce, Username: answer.Username, Password: password},
	)
	return err == nil && subtle.ConstantTimeCompare([]byte(right.Response), []byte(answer.Response)) == 1
}

func (s *Server) challenge(who challenged, stale bool) *sipnet.Response {
	res, nonce := &sipnet.Response{Status: unauthorised}, rand.Text()
	s.nonces.Put(nonce, who, challengeLasts)
	for _, algorithm := range digestAlgorithms {
		c := digest.Challenge{Realm: s.node.Settings().Domain, Nonce: nonce, Stale: stale, Algorithm: algorithm, QOP: []string{"auth"}}
		res.Headers = append(res.Headers, sipnet.Header{Name: "WWW-Authenticate", Value: c.String()})
	}
	return res
}
