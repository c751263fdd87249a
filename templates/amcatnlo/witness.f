
! Takes the place of MINT in aMC@NLO's own program, and weighs the points of a file. A line there has
! a sector, its chance and the point of the cube. It gets the absolute and the signed integrand.
      subroutine mn_witness(integrand)
      use mint_module
      use FKSParams
      implicit none
      double precision integrand, x(ndimmax), soft(ndimmax), f(nintegrals), ignored, chance
      integer sector, status
      common /mn_given_sector/ chance, sector
      external integrand
      call fill_MC_mshell
      use_poly_virtual = .false.
      virtual_fraction = 1d0
      ichan = 1
      x = 0d0
      open(71, file='points')
      open(72, file='weights')
      do
        read(71, *, iostat=status) sector, chance, x(:ndim)
        if (status .ne. 0) stop
! Where a massive emitter has no soft limit, the cuts take the rapidity of the last Born that had one.
        soft = x
        soft(ndim-2:ndim) = 1d-2
        new_point = .true.
        ignored = integrand(soft, 1d0, 0, f)
        new_point = .true.
        ignored = integrand(x, 1d0, 0, f)
        ignored = integrand(x, 1d0, 2, f)
        write(72, '(2es26.17e3)') f(1), f(2)
      end do
      end

      subroutine mn_sector_of_point(which, count, chosen, volume)
      implicit none
      integer which, count, chosen, sector
      double precision volume, chance
      common /mn_given_sector/ chance, sector
      chosen = sector
      volume = chance
      end
