c     MadEvent includes its long list of propagators in many routines,
c     which is most of their compilation. Our copies call this instead.
      subroutine mn_props(prmass, prwidth, pow, first, last)
      implicit none
      include 'coupl.inc'
      double precision zero
      parameter (zero=0d0)
      integer first, last, pow(first:last,*)
      double precision prmass(first:last,*), prwidth(first:last,*)
      include 'props.inc'
      end
