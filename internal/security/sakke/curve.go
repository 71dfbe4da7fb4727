package sakke

import (
	"errors"
	"slices"
	"sync"

	"filippo.io/bigmod"
)

const pointSize = 1 + 2*integerSize

// point is (x/z, y/z) on y² = x³ - 3x.
type point struct{ x, y, z element }

var errPoint = errors.New("not a point of the SAKKE curve")

func parsePoint(b []byte) (point, error) {
	if len(b) != pointSize || b[0] != 4 {
		return point{}, errPoint
	}
	x, errX := bigmod.NewNat().SetBytes(b[1:1+integerSize], modP)
	y, errY := bigmod.NewNat().SetBytes(b[1+integerSize:], modP)
	if errX != nil || errY != nil || y.IsZero() == 1 {
		return point{}, errPoint
	}
	p := point{element(x.Bits()), element(y.Bits()), one}
	if !p.y.mul(p.y).equal(p.x.mul(p.x).mul(p.x).sub(p.x.triple())) {
		return point{}, errPoint
	}
	return p, nil
}

// affine returns p with z = 1. Infinity gives (0, 0), which parsePoint refuses.
func (p point) affine() point {
	inverse := p.z.inverse()
	return point{p.x.mul(inverse), p.y.mul(inverse), one}
}

func (p point) bytes() []byte {
	p = p.affine()
	return slices.Concat([]byte{4}, p.x.bytes(), p.y.bytes())
}

// combine adds by the formulas of Renes, Costello and Batina (2016) for a = -3 and
// b = 0. Among points of odd order they have no special case. Their one failure,
// for points that differ by one of order 2, is (0, 0, 0), which then persists.
func (p point) combine(q point) point {
	xx, yy, zz := p.x.mul(q.x), p.y.mul(q.y), p.z.mul(q.z)
	xy := p.x.add(p.y).mul(q.x.add(q.y)).sub(xx).sub(yy)
	yz := p.y.add(p.z).mul(q.y.add(q.z)).sub(yy).sub(zz)
	xz := p.x.add(p.z).mul(q.x.add(q.z)).sub(xx).sub(zz).triple()
	a, b := yy.add(xz), yy.sub(xz)
	c, d := xx.add(zz.triple()).triple(), xx.sub(zz).triple()
	return point{xy.mul(a).add(yz.mul(c)), a.mul(b).sub(d.mul(c)), yz.mul(b).add(xy.mul(d))}
}

func (p point) twice() point { return p.combine(p) }

func (p point) or(q point, mask uint) point {
	return point{p.x.or(q.x, mask), p.y.or(q.y, mask), p.z.or(q.z, mask)}
}

func (p point) times(scalar []byte) point { return newWindow(infinity, p).repeat(scalar) }

// generatorWindows holds a window for each hexadecimal digit of a scalar, the
// lowest first: 1.5 MiB that make issuing a fleet's keys five times quicker.
var generatorWindows = sync.OnceValue(func() (windows [2 * integerSize]*window[point]) {
	base := generator
	for i := range windows {
		windows[i] = newWindow(infinity, base)
		base = windows[i][8].twice()
	}
	return windows
})

// timesGenerator takes a scalar of at most integerSize octets.
func timesGenerator(scalar []byte) point {
	windows, sum := generatorWindows(), infinity
	for i := range scalar {
		octet := scalar[len(scalar)-1-i]
		sum = sum.combine(windows[2*i].at(octet & 15)).combine(windows[2*i+1].at(octet >> 4))
	}
	return sum
}

// pairing returns the Tate-Lichtenbaum pairing of two affine points (RFC 6508
// 3.2). Each line is scaled by its denominator, which the final ratio cancels.
func pairing(r, q point) element {
	v, c, xSum := pair{re: one}, r, q.x.add(r.x)
	for bit := qMinusOne.BitLen() - 2; bit >= 0; bit-- {
		rise, run := c.x.add(c.z).mul(c.x.sub(c.z)).triple(), c.y.add(c.y).mul(c.z)
		tangent := pair{rise.mul(q.x.mul(c.z).add(c.x)).sub(run.mul(c.y)), run.mul(c.z).mul(q.y)}
		v, c = v.twice().combine(tangent), c.twice()
		if qMinusOne.Bit(bit) == 1 {
			rise, run = c.y.sub(r.y.mul(c.z)), c.x.sub(r.x.mul(c.z))
			chord := pair{rise.mul(xSum).sub(run.mul(r.y)), run.mul(q.y)}
			v, c = v.combine(chord), c.combine(r)
		}
	}
	return v.twice().twice().ratio()
}
