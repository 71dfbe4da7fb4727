package communication

import (
	"crypto/rand"
	"slices"

	"github.com/iwfd/iwfd/internal/ipconn"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Media is our end of a leg: IP connectivity, or else MSRP as for [mcnet.Media.Offer].
type Media struct {
	IP bool
	sdp.MSRP
}

// SDSMedia is that of an SDS session (9.2.4.2.1).
func SDSMedia() Media {
	return Media{MSRP: sdp.MSRP{Direction: sdp.SendRecv, AcceptTypes: []string{bodies.TypeSignalling, bodies.TypePayload}, MaxSize: mcnet.MaxMediaSDS}}
}

// FileMedia is that of one file (10.2.5.2.1).
func FileMedia(direction sdp.Direction, file *tlv.File) Media {
	return Media{MSRP: sdp.MSRP{
		Direction: direction, AcceptTypes: []string{bodies.TypeSignalling, bodies.TypeFile}, MaxSize: file.Size, File: file, TransferID: rand.Text(),
	}}
}

// Description returns the SDP among the party's bodies, if it has a stream of the kind
// that we could take. Its error is a [mcnet.Refusal].
func (p Party) Description(set bodies.Set, ip bool) (*sdp.Description, error) {
	d, err := mcnet.Description(set)
	switch {
	case err != nil:
		return nil, err
	case ip && d.IP == nil || !ip && d.MSRP == nil:
		return nil, mcnet.Because(mcnet.NotAcceptable, "the SDP has no stream for this service")
	case ip && !p.Allow(d.IP.Address.Addr()):
		return nil, mcnet.Because(mcnet.NotAcceptable, "the media must be at the address of the signalling")
	case !ip && p.TLS != nil && !d.MSRP.Secure:
		return nil, mcnet.Because(mcnet.NotAcceptable, "the media must use TLS, as the signalling does")
	}
	return d, nil
}

func (l *Leg) listen() (err error) {
	if l.Packets, err = ipconn.Listen(l.Party.ownAddress()); err != nil {
		return mcnet.Busy("there is no free UDP port")
	}
	return nil
}

func (l *Leg) own() sdp.Stream {
	if l.media.IP {
		return l.Packets.Stream()
	}
	return l.stream.Local
}

func (l *Leg) offer(origin sdp.Origin) (_ []byte, err error) {
	if l.media.IP {
		err = l.listen()
	} else {
		l.stream, err = l.Party.Plane.Offer(l.Party.Party, l.media.MSRP)
	}
	if err != nil {
		return nil, err
	}
	return sdp.Offer(origin, l.own())
}

// answered opens the media that we offered.
func (l *Leg) answered(origin sdp.Origin, res sipnet.Response) (err error) {
	set, _ := bodies.Decode(res.ContentType, res.Body) // unreadable bodies have no SDP
	if l.remote, err = l.Party.Description(set, l.media.IP); err != nil {
		return err
	}
	if l.media.IP {
		l.Packets.Connect(l.remote.IP)
	} else if err := l.stream.Answered(l.remote.MSRP); err != nil {
		return err
	} else if local := l.stream.Local; local.Setup == sdp.ActPass { // which could not answer a re-INVITE
		origin.Version++
		if local.Setup = sdp.Active; l.remote.MSRP.Setup == sdp.Active {
			local.Setup = sdp.Passive
		}
	}
	l.local, err = sdp.Offer(origin, l.own())
	return err
}

// Open opens the media of a leg that is being accepted. Its error is a [mcnet.Refusal].
func (l *Leg) Open() (err error) {
	if !l.media.IP {
		l.stream, err = l.Party.Plane.Answer(l.Party.Party, l.remote.MSRP, l.media.MSRP)
	} else if err = l.listen(); err == nil {
		l.Packets.Connect(l.remote.IP)
	}
	if err != nil {
		return err
	}
	if l.local, err = l.remote.Answer(sdp.NewOrigin(), l.own()); err != nil {
		l.closeMedia()
		return mcnet.Because(mcnet.NotAcceptable, err.Error())
	}
	l.watch()
	return nil
}

// unchanged reports whether a later offer leaves the far end where it is.
func (l *Leg) unchanged(set bodies.Set) bool {
	d, err := l.Party.Description(set, l.media.IP)
	if err != nil {
		return false
	}
	if l.media.IP {
		return *d.IP == *l.remote.IP
	}
	return slices.Equal(d.MSRP.Path, l.remote.MSRP.Path) && d.MSRP.Direction == l.remote.MSRP.Direction
}

func (l *Leg) closeMedia() {
	if l.stream != nil {
		l.stream.Close()
	}
	if l.Packets != nil {
		l.Packets.Close()
	}
}
