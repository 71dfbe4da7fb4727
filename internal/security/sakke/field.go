package sakke

import (
	"crypto/subtle"
	"math/bits"

	"filippo.io/bigmod"
)

// integerSize is the number of octets in a coordinate or a scalar.
const integerSize = 128

// element is a number modulo p, as the limbs of a bigmod.Nat. Being a value, it
// lets formulas read as they are printed and keeps them off the heap.
type element [integerSize * 8 / bits.UintSize]uint

// in sets n to a.
func (a *element) in(n *bigmod.Nat) *bigmod.Nat {
	copy(n.ExpandFor(modP).Bits(), a[:])
	return n
}

func (a element) add(b element) element {
	return element(a.in(bigmod.NewNat()).Add(b.in(bigmod.NewNat()), modP).Bits())
}

func (a element) sub(b element) element {
	return element(a.in(bigmod.NewNat()).Sub(b.in(bigmod.NewNat()), modP).Bits())
}

func (a element) mul(b element) element {
	return element(a.in(bigmod.NewNat()).Mul(b.in(bigmod.NewNat()), modP).Bits())
}

func (a element) triple() element { return a.add(a).add(a) }

// inverse follows Fermat, and gives zero for zero.
func (a element) inverse() element {
	return element(bigmod.NewNat().Exp(a.in(bigmod.NewNat()), pMinusTwo, modP).Bits())
}

func (a element) bytes() []byte { return a.in(bigmod.NewNat()).Bytes(modP) }

func (a element) equal(b element) bool {
	return a.in(bigmod.NewNat()).Equal(b.in(bigmod.NewNat())) == 1
}

// or returns b if the mask is all ones, and a if it is zero.
func (a element) or(b element, mask uint) element {
	for i := range a {
		a[i] ^= mask & (a[i] ^ b[i])
	}
	return a
}

// pair is re + i·im, where i² = -1.
type pair struct{ re, im element }

// combine multiplies.
func (a pair) combine(b pair) pair {
	re, im := a.re.mul(b.re), a.im.mul(b.im)
	return pair{re.sub(im), a.re.add(a.im).mul(b.re.add(b.im)).sub(re).sub(im)}
}

func (a pair) twice() pair {
	cross := a.re.mul(a.im)
	return pair{a.re.add(a.im).mul(a.re.sub(a.im)), cross.add(cross)}
}

func (a pair) or(b pair, mask uint) pair { return pair{a.re.or(b.re, mask), a.im.or(b.im, mask)} }

// ratio returns the element that stands for a pair and its multiples (RFC 6508 2.1).
func (a pair) ratio() element { return a.im.mul(a.re.inverse()) }

// group is what points under addition and pairs under multiplication share.
type group[T any] interface {
	combine(T) T
	twice() T
	or(other T, mask uint) T
}

// window holds a member of a group combined with itself 0 to 15 times.
type window[T group[T]] [16]T

func newWindow[T group[T]](neutral, base T) *window[T] {
	w := window[T]{neutral}
	for i := 1; i < len(w); i++ {
		w[i] = w[i-1].combine(base)
	}
	return &w
}

// at reads every entry, so that the cache does not show which was wanted.
func (w *window[T]) at(digit byte) T {
	entry := w[0]
	for i := 1; i < len(w); i++ {
		entry = entry.or(w[i], -uint(subtle.ConstantTimeByteEq(byte(i), digit)))
	}
	return entry
}

// repeat combines the base with itself scalar times, in the same steps for every
// scalar of that length.
func (w *window[T]) repeat(scalar []byte) T {
	result := w[0]
	for _, octet := range scalar {
		for _, digit := range [...]byte{octet >> 4, octet & 15} {
			result = result.twice().twice().twice().twice().combine(w.at(digit))
		}
	}
	return result
}
