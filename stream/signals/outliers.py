from stream.market.outliers import Outlier as Outlier
