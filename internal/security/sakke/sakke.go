// Package sakke sends a 128-bit secret to an identity, by the Sakai-Kasahara key
// encapsulation of RFC 6508 with parameter set 1 of RFC 6509.
//
// A KMS holds a [MasterKey], publishes its [PublicKey], and issues each identity
// a [PrivateKey]. Keys come from this package's functions; zero values are not
// usable. Each operation takes tens of milliseconds, so keep it off urgent paths
// and limit how often a peer can cause it.
//
// No library offers this curve or its pairing. They are written here over the
// constant-time field arithmetic of filippo.io/bigmod, with complete addition
// formulas, fixed windows and masked table reads, so that no branch or address
// depends on a secret. That is by construction, and has not been measured. Timing
// does depend on the identity's length, and on whether an input is refused or a
// random scalar is drawn again.
package sakke

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"

	"filippo.io/bigmod"

	"github.com/iwfd/iwfd/internal/security/keys"
)

// Sizes in octets.
const (
	SecretSize       = 16
	EncapsulatedSize = pointSize + SecretSize
	MaxIdentity      = integerSize - 1 // so that it is less than q
)

// ErrDecapsulate says that data were damaged, or are meant for another identity.
var ErrDecapsulate = errors.New("SAKKE data cannot be opened with this key")

var errIdentity = fmt.Errorf("a SAKKE identity has 1 to %d octets", MaxIdentity)

func validIdentity(identity []byte) bool { return len(identity) > 0 && len(identity) <= MaxIdentity }

// PublicKey is a KMS's Z.
type PublicKey struct{ z *point }

// NewPublicKey decodes Z, and checks that its order is q.
func NewPublicKey(z []byte) (PublicKey, error) {
	p, err := parsePoint(z)
	if err != nil {
		return PublicKey{}, fmt.Errorf("public key Z: %w", err)
	}
	if end := p.times(bigQ.Bytes()); end.z != (element{}) || end.y == (element{}) {
		return PublicKey{}, errors.New("public key Z has the wrong order")
	}
	return PublicKey{&p}, nil
}

// Bytes returns Z.
func (k PublicKey) Bytes() []byte { return k.z.bytes() }

// receiver returns [b]P + Z for the identity b.
func (k PublicKey) receiver(identity []byte) point { return timesGenerator(identity).combine(*k.z) }

// Encapsulate returns R and H, from which only the identity can recover the
// secret (6.2.1).
func (k PublicKey) Encapsulate(identity, secret []byte) ([]byte, error) {
	if !validIdentity(identity) {
		return nil, errIdentity
	}
	if len(secret) != SecretSize {
		return nil, fmt.Errorf("a SAKKE secret has %d octets, not %d", SecretSize, len(secret))
	}
	r := exponent(secret, identity)
	w := newWindow(pair{re: one}, pair{one, g}).repeat(r).ratio()
	return append(k.receiver(identity).times(r).bytes(), masked(secret, w)...), nil
}

// PrivateKey is one identity's RSK.
type PrivateKey struct {
	kms      PublicKey
	identity []byte
	rsk      keys.Secret
}

// NewPrivateKey decodes an RSK. Whose it is, only the slow [PrivateKey.Check] tells.
func NewPrivateKey(kms PublicKey, identity, rsk []byte) (PrivateKey, error) {
	if !validIdentity(identity) {
		return PrivateKey{}, errIdentity
	}
	if _, err := parsePoint(rsk); err != nil {
		return PrivateKey{}, fmt.Errorf("RSK: %w", err)
	}
	return PrivateKey{kms, bytes.Clone(identity), keys.Hide(rsk)}, nil
}

// Reveal returns the RSK.
func (k PrivateKey) Reveal() []byte { return k.rsk.Reveal() }

// Check confirms that the KMS issued the key to the identity (6.1.2).
func (k PrivateKey) Check() error {
	rsk, err := parsePoint(k.Reveal())
	if err != nil || !pairing(k.kms.receiver(k.identity).affine(), rsk).equal(g) {
		return errors.New("RSK was not issued to this identity by this KMS")
	}
	return nil
}

// Decapsulate recovers the secret (6.2.2).
func (k PrivateKey) Decapsulate(data []byte) ([]byte, error) {
	if len(data) != EncapsulatedSize {
		return nil, ErrDecapsulate
	}
	r, errR := parsePoint(data[:pointSize])
	rsk, errKey := parsePoint(k.Reveal())
	if errR != nil || errKey != nil {
		return nil, ErrDecapsulate
	}
	secret := masked(data[pointSize:], pairing(r, rsk))
	again := k.kms.receiver(k.identity).times(exponent(secret, k.identity))
	if subtle.ConstantTimeCompare(again.bytes(), data[:pointSize]) != 1 {
		return nil, ErrDecapsulate
	}
	return secret, nil
}

// MasterKey is a KMS's z.
type MasterKey struct {
	z      keys.Secret
	public PublicKey
}

// GenerateMasterKey draws a z.
func GenerateMasterKey(random io.Reader) (MasterKey, error) {
	z := make([]byte, integerSize)
	for {
		if _, err := io.ReadFull(random, z); err != nil {
			return MasterKey{}, err
		}
		if k, err := NewMasterKey(z); err == nil {
			return k, nil
		}
	}
}

// NewMasterKey decodes z.
func NewMasterKey(z []byte) (MasterKey, error) {
	n, err := bigmod.NewNat().SetBytes(z, modQ)
	if err != nil || n.IsZero() == 1 {
		return MasterKey{}, errors.New("master secret z is out of range")
	}
	z = n.Bytes(modQ)
	public := timesGenerator(z).affine()
	return MasterKey{keys.Hide(z), PublicKey{&public}}, nil
}

// Public returns Z.
func (k MasterKey) Public() PublicKey { return k.public }

// Reveal returns z.
func (k MasterKey) Reveal() []byte { return k.z.Reveal() }

// Issue makes the key of an identity (6.1.1).
func (k MasterKey) Issue(identity []byte) (PrivateKey, error) {
	if !validIdentity(identity) {
		return PrivateKey{}, errIdentity
	}
	sum := reduce(identity).Add(reduce(k.Reveal()), modQ)
	inverse := bigmod.NewNat().Exp(sum, qMinusTwo, modQ)
	return NewPrivateKey(k.public, identity, timesGenerator(inverse.Bytes(modQ)).bytes())
}

// exponent returns r, which binds the secret to the identity.
func exponent(secret, identity []byte) []byte {
	return reduce(expand(slices.Concat(secret, identity), integerSize)).Bytes(modQ)
}

// masked hides a secret under w, or uncovers it.
func masked(secret []byte, w element) []byte {
	mask := expand(w.bytes(), sha256.Size)[sha256.Size-SecretSize:]
	subtle.XORBytes(mask, mask, secret)
	return mask
}

// expand is HashToIntegerRange (5.1) without its last step, the reduction.
func expand(s []byte, size int) (v []byte) {
	var h [sha256.Size]byte
	a := sha256.Sum256(s)
	for len(v) < size {
		h = sha256.Sum256(h[:])
		block := sha256.Sum256(slices.Concat(h[:], a[:]))
		v = append(v, block[:]...)
	}
	return v
}

// reduce returns at most integerSize octets modulo q. It fills the limbs itself,
// because bigmod decodes no number that has more bits than the modulus.
func reduce(b []byte) *bigmod.Nat {
	n := bigmod.NewNat().ExpandFor(modP)
	limbs := n.Bits()
	perLimb := integerSize / len(limbs)
	for i := range b {
		limbs[i/perLimb] |= uint(b[len(b)-1-i]) << (8 * (i % perLimb))
	}
	return bigmod.NewNat().Mod(n, modQ)
}
