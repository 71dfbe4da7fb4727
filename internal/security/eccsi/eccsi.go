// Package eccsi makes and checks the identity-based signatures of RFC 6507, on
// P-256 with SHA-256.
//
// A KMS holds a [MasterKey], publishes its [PublicKey], and issues each identity
// a [PrivateKey]. Keys come from this package's functions; zero values are not
// usable.
//
// Points are computed by filippo.io/nistec and scalars by filippo.io/bigmod, both
// in constant time. Timing depends on a secret only where a scalar that is zero
// or out of range is refused or drawn again.
package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/iwfd/iwfd/internal/security/keys"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize

	// SignatureSize is the number of octets in r, s and the PVT.
	SignatureSize = 2*scalarSize + pointSize
)

// ErrSignature says that a signature is not the identity's over the message.
var ErrSignature = errors.New("ECCSI signature does not verify")

var (
	order         = must(bigmod.NewModulus(elliptic.P256().Params().N.Bytes()))
	orderMinusTwo = new(big.Int).Sub(elliptic.P256().Params().N, big.NewInt(2)).Bytes()
	generator     = nistec.NewP256Point().SetGenerator().Bytes()
)

// PublicKey is a KMS's KPAK.
type PublicKey struct{ kpak *nistec.P256Point }

// NewPublicKey decodes a KPAK.
func NewPublicKey(kpak []byte) (PublicKey, error) {
	point, err := parsePoint(kpak)
	if err != nil {
		return PublicKey{}, fmt.Errorf("KPAK: %w", err)
	}
	return PublicKey{point}, nil
}

// Bytes returns the KPAK.
func (k PublicKey) Bytes() []byte { return k.kpak.Bytes() }

// Verify checks the identity's signature over a message (5.2.2).
func (k PublicKey) Verify(identity, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return ErrSignature
	}
	r, s, pvt := signature[:scalarSize], signature[scalarSize:2*scalarSize], signature[2*scalarSize:]
	y, hs, err := k.signer(identity, pvt)
	if _, errS := parseScalar(s); err != nil || errS != nil || reduce(r).IsZero() == 1 {
		return ErrSignature
	}
	j := times(s, add(timesG(hash(hs, r, message)), times(r, y)))
	if x, err := j.BytesX(); err != nil || !bytes.Equal(x, r) {
		return ErrSignature
	}
	return nil
}

// signer returns Y, which is [SSK]G if the PVT was issued to the identity, and HS.
func (k PublicKey) signer(identity, pvt []byte) (y *nistec.P256Point, hs []byte, err error) {
	token, err := parsePoint(pvt)
	if err != nil {
		return nil, nil, fmt.Errorf("PVT: %w", err)
	}
	hs = k.hs(identity, pvt)
	return add(times(hs, token), k.kpak), hs, nil
}

func (k PublicKey) hs(identity, pvt []byte) []byte { return hash(generator, k.Bytes(), identity, pvt) }

// PrivateKey signs for one identity.
type PrivateKey struct {
	ssk     keys.Secret
	pvt, hs []byte
}

// NewPrivateKey decodes an SSK and a PVT, and checks that the KMS issued them to
// the identity (5.1.2).
func NewPrivateKey(kms PublicKey, identity, ssk, pvt []byte) (PrivateKey, error) {
	scalar, err := parseScalar(ssk)
	if err != nil {
		return PrivateKey{}, fmt.Errorf("SSK: %w", err)
	}
	y, hs, err := kms.signer(identity, pvt)
	if err != nil {
		return PrivateKey{}, err
	}
	if ssk = scalar.Bytes(order); timesG(ssk).Equal(y) != 1 {
		return PrivateKey{}, errors.New("SSK and PVT were not issued to this identity by this KMS")
	}
	return PrivateKey{keys.Hide(ssk), bytes.Clone(pvt), hs}, nil
}

// Reveal returns the SSK and the PVT.
func (k PrivateKey) Reveal() (ssk, pvt []byte) { return k.ssk.Reveal(), bytes.Clone(k.pvt) }

// Sign signs a message (5.2.1). Two signatures from the same random octets give
// the key away: pass crypto/rand.Reader.
func (k PrivateKey) Sign(random io.Reader, message []byte) ([]byte, error) {
	for {
		j, err := randomScalar(random)
		if err != nil {
			return nil, err
		}
		r := must(timesG(j.Bytes(order)).BytesX())
		divisor := reduce(k.ssk.Reveal()).Mul(reduce(r), order).Add(reduce(hash(k.hs, r, message)), order)
		if divisor.IsZero() == 0 {
			s := bigmod.NewNat().Exp(divisor, orderMinusTwo, order).Mul(j, order)
			return slices.Concat(r, s.Bytes(order), k.pvt), nil
		}
	}
}

// MasterKey is a KMS's KSAK.
type MasterKey struct {
	ksak   keys.Secret
	public PublicKey
}

// GenerateMasterKey draws a KSAK.
func GenerateMasterKey(random io.Reader) (MasterKey, error) {
	ksak, err := randomScalar(random)
	if err != nil {
		return MasterKey{}, err
	}
	return NewMasterKey(ksak.Bytes(order))
}

// NewMasterKey decodes a KSAK.
func NewMasterKey(ksak []byte) (MasterKey, error) {
	scalar, err := parseScalar(ksak)
	if err != nil {
		return MasterKey{}, fmt.Errorf("KSAK: %w", err)
	}
	ksak = scalar.Bytes(order)
	return MasterKey{keys.Hide(ksak), PublicKey{timesG(ksak)}}, nil
}

// Public returns the KPAK.
func (k MasterKey) Public() PublicKey { return k.public }

// Reveal returns the KSAK.
func (k MasterKey) Reveal() []byte { return k.ksak.Reveal() }

// Issue makes a key for an identity (5.1.1).
func (k MasterKey) Issue(random io.Reader, identity []byte) (PrivateKey, error) {
	for {
		v, err := randomScalar(random)
		if err != nil {
			return PrivateKey{}, err
		}
		pvt := timesG(v.Bytes(order)).Bytes()
		hs := k.public.hs(identity, pvt)
		ssk := v.Mul(reduce(hs), order).Add(reduce(k.ksak.Reveal()), order)
		if ssk.IsZero()|reduce(hs).IsZero() == 0 {
			return PrivateKey{keys.Hide(ssk.Bytes(order)), pvt, hs}, nil
		}
	}
}

func hash(pieces ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(pieces...))
	return sum[:]
}

func parsePoint(b []byte) (*nistec.P256Point, error) {
	if len(b) != pointSize { // which rules out infinity and the compressed form
		return nil, fmt.Errorf("%d octets, not %d", len(b), pointSize)
	}
	return nistec.NewP256Point().SetBytes(b)
}

func parseScalar(b []byte) (*bigmod.Nat, error) {
	n, err := bigmod.NewNat().SetBytes(b, order)
	if err != nil || n.IsZero() == 1 {
		return nil, errors.New("out of range")
	}
	return n, nil
}

func randomScalar(random io.Reader) (*bigmod.Nat, error) {
	b := make([]byte, scalarSize)
	for {
		if _, err := io.ReadFull(random, b); err != nil {
			return nil, err
		}
		if n, err := parseScalar(b); err == nil {
			return n, nil
		}
	}
}

// The functions below take scalars of exactly scalarSize octets, and so cannot fail.

func reduce(b []byte) *bigmod.Nat { return must(bigmod.NewNat().SetOverflowingBytes(b, order)) }

func timesG(scalar []byte) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(scalar))
}

func times(scalar []byte, p *nistec.P256Point) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(p, scalar))
}

func add(p, q *nistec.P256Point) *nistec.P256Point { return nistec.NewP256Point().Add(p, q) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
