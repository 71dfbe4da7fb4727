package accesstoken

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/iwfd/iwfd/internal/testenv"
)

const anna = "sip:anna@mc.example.org"

var secret = []byte("a secret that is long enough for HS256")

func sign(t *testing.T, method jwt.SigningMethod, key crypto.PrivateKey, change jwt.MapClaims) string {
	t.Helper()
	claims := jwt.MapClaims{"mcdata_id": anna, "exp": time.Now().Add(time.Hour).Unix(), "iss": "idms", "aud": "mcdata"}
	for name, value := range change {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	token, err := jwt.NewWithClaims(method, claims).SignedString(key)
	testenv.Must(t, err)
	return token
}

func TestMintedTokenVerifies(t *testing.T) {
	expires := time.Now().Add(time.Hour).Truncate(time.Second)
	token, err := Mint(secret, Claims{User: "SIP:anna@MC.example.org", Expires: expires, Issuer: "idms", Audience: "mcdata"})
	testenv.Must(t, err)
	v, err := NewVerifier(secret, nil, "idms", "mcdata")
	testenv.Must(t, err)
	if got, err := v.Verify(token); err != nil || got.User != anna || !got.Expires.Equal(expires) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestInvalidTokensAreRefused(t *testing.T) {
	v, err := NewVerifier(secret, nil, "idms", "mcdata")
	testenv.Must(t, err)
	hs256 := func(change jwt.MapClaims) string { return sign(t, jwt.SigningMethodHS256, secret, change) }
	if _, err := v.Verify(hs256(nil)); err != nil {
		t.Fatal(err)
	}
	for name, token := range map[string]string{
		"empty":           "",
		"no expiry":       hs256(jwt.MapClaims{"exp": nil}),
		"expired":         hs256(jwt.MapClaims{"exp": time.Now().Add(-time.Minute).Unix()}),
		"not yet valid":   hs256(jwt.MapClaims{"nbf": time.Now().Add(time.Minute).Unix()}),
		"no user":         hs256(jwt.MapClaims{"mcdata_id": nil}),
		"user is no URI":  hs256(jwt.MapClaims{"mcdata_id": "anna smith"}),
		"other issuer":    hs256(jwt.MapClaims{"iss": "other"}),
		"no audience":     hs256(jwt.MapClaims{"aud": nil}),
		"too long":        hs256(jwt.MapClaims{"scope": strings.Repeat("x", maxLength)}),
		"other secret":    sign(t, jwt.SigningMethodHS256, []byte("another"), nil),
		"other algorithm": sign(t, jwt.SigningMethodHS512, secret, nil),
		"unsigned":        sign(t, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil),
	} {
		if claims, err := v.Verify(token); err == nil {
			t.Errorf("%s: accepted as %v", name, claims)
		}
	}
}

func TestTheKeyFixesTheAlgorithm(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	testenv.Must(t, err)
	ecKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testenv.Must(t, err)
	edPublic, edKey, err := ed25519.GenerateKey(rand.Reader)
	testenv.Must(t, err)
	tokens := map[string]string{
		"RS256": sign(t, jwt.SigningMethodRS256, rsaKey, nil),
		"PS256": sign(t, jwt.SigningMethodPS256, rsaKey, nil),
		"ES256": sign(t, jwt.SigningMethodES256, ecKey, nil),
		"EdDSA": sign(t, jwt.SigningMethodEdDSA, edKey, nil),
		"HS256": sign(t, jwt.SigningMethodHS256, []byte(edPublic), nil),
	}
	for algorithm, key := range map[string]crypto.Signer{"RS256": rsaKey, "ES256": ecKey, "EdDSA": edKey} {
		v, err := NewVerifier(nil, key.Public(), "", "")
		testenv.Must(t, err)
		for signed, token := range tokens {
			if _, err := v.Verify(token); (err == nil) != (signed == algorithm) {
				t.Errorf("%s token, %s key: %v", signed, algorithm, err)
			}
		}
	}
}

func TestUnusableKeysAreRefused(t *testing.T) {
	p384, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	testenv.Must(t, err)
	_, none := NewVerifier(nil, nil, "", "")
	_, both := NewVerifier(secret, p384.Public(), "", "")
	_, curve := NewVerifier(nil, p384.Public(), "", "")
	_, empty := Mint(nil, Claims{User: anna})
	if none == nil || both == nil || curve == nil || empty == nil {
		t.Errorf("no key: %v; two keys: %v; P-384: %v; empty secret: %v", none, both, curve, empty)
	}
}
