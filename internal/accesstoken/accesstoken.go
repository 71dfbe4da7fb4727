// Package accesstoken verifies and mints the access tokens with which MCData
// clients are authorised: JWTs whose mcdata_id claim names the user (TS 33.180
// annex B).
//
// The key fixes the algorithm, whatever a token's header says: HS256 for a
// secret, and RS256, ES256 or EdDSA for a public key. A token must expire.
package accesstoken

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/iwfd/iwfd/mcdata"
)

const (
	// maxLength is that of the longest token, in octets.
	maxLength = 8 << 10
	// leeway allows for an identity server's clock.
	leeway = 30 * time.Second
)

// Claims are what a token says.
type Claims struct {
	User             mcdata.ID
	Expires          time.Time
	Issuer, Audience string // of a token to mint; Verify leaves them empty
}

type payload struct {
	jwt.RegisteredClaims
	MCDataID string `json:"mcdata_id"`
}

// Mint returns a token signed with a secret.
func Mint(secret []byte, c Claims) (string, error) {
	if len(secret) == 0 {
		return "", errors.New("the secret is empty")
	}
	p := payload{MCDataID: string(c.User)}
	p.Issuer, p.ExpiresAt = c.Issuer, jwt.NewNumericDate(c.Expires)
	if c.Audience != "" {
		p.Audience = jwt.ClaimStrings{c.Audience}
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, p).SignedString(secret)
}

// Verifier checks tokens against one key. It is safe for concurrent use.
type Verifier struct {
	parser *jwt.Parser
	key    jwt.VerificationKey
}

// NewVerifier takes either a secret or a public key. An issuer or audience that
// is not empty must be the token's.
func NewVerifier(secret []byte, public crypto.PublicKey, issuer, audience string) (*Verifier, error) {
	if (len(secret) == 0) == (public == nil) {
		return nil, errors.New("access tokens need either a secret or a public key")
	}
	v := &Verifier{key: public}
	var method jwt.SigningMethod
	switch key := public.(type) {
	case nil:
		v.key, method = secret, jwt.SigningMethodHS256
	case *rsa.PublicKey:
		method = jwt.SigningMethodRS256
	case ed25519.PublicKey:
		method = jwt.SigningMethodEdDSA
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			method = jwt.SigningMethodES256
		}
	}
	if method == nil {
		return nil, errors.New("the public key for access tokens must be RSA, ECDSA P-256 or Ed25519")
	}
	options := []jwt.ParserOption{jwt.WithValidMethods([]string{method.Alg()}), jwt.WithExpirationRequired(), jwt.WithLeeway(leeway)}
	if issuer != "" {
		options = append(options, jwt.WithIssuer(issuer))
	}
	if audience != "" {
		options = append(options, jwt.WithAudience(audience))
	}
	v.parser = jwt.NewParser(options...)
	return v, nil
}

// Verify returns the claims of a valid token.
func (v *Verifier) Verify(token string) (Claims, error) {
	if len(token) > maxLength {
		return Claims{}, fmt.Errorf("token is longer than %d octets", maxLength)
	}
	var p payload
	if _, err := v.parser.ParseWithClaims(token, &p, func(*jwt.Token) (any, error) { return v.key, nil }); err != nil {
		return Claims{}, err
	}
	user, err := mcdata.ParseID(p.MCDataID)
	if err != nil {
		return Claims{}, fmt.Errorf("token has no valid mcdata_id claim: %w", err)
	}
	return Claims{User: user, Expires: p.ExpiresAt.Time}, nil
}
